const { createScope, defineComponent } = require('fastify-async-init')

const components = ['a', 'b', 'c'].map((name) => defineComponent({ name, init () {} }))
createScope({ components, shutdown: true }).run(() => process.stdout.write('ready'))
