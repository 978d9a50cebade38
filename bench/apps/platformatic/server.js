import { create } from '@platformatic/db'

const app = await create(import.meta.dirname)
await app.start({ listen: true })
