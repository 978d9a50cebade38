import { createScope, defineComponent } from 'fastify-async-init'

const components = ['a', 'b', 'c'].map((name) => defineComponent({ name, init () {} }))
await createScope({ components, shutdown: true }).run(() => process.stdout.write('ready'))
