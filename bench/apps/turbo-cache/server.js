import { createApp } from 'turborepo-remote-cache'

const app = createApp({ trustProxy: true })
await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) })
