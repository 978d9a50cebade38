import t from 'tap'
import { node } from '../support/process.js'

const PROGRAM = `import { defineComponent } from 'fastify-async-init'
try {
  defineComponent({})
} catch (error) {
  console.log(error.stack)
}`
const stack = async (t, ...flags) => (await node(t, [...flags, '--input-type=module', '-e', PROGRAM]).exited).stdout

t.test('a stack trace through the minified bundle names its functions', async (t) => {
  t.match(await stack(t), /at parseDefinition \(.*\n\s+at defineComponent \(/)
})

t.test('with source maps on, it names the source files', async (t) => {
  t.match(await stack(t, '--enable-source-maps'),
    /src\/define\/spec\.ts:\d+.*\n.*src\/define\/define\.ts:\d+/)
})
