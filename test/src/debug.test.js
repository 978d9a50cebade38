import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import t from 'tap'

/** Runs `code` in a process with this NODE_DEBUG, and returns the lines of its stderr without Node's prefix. */
async function traceOf (code, NODE_DEBUG = 'fastify-async-init') {
  const script = `const { createScope, defineComponent } = require('fastify-async-init')\n${code}`
  const { stderr } = await promisify(execFile)(process.execPath, ['-e', script], {
    env: { ...process.env, NODE_OPTIONS: '', NODE_DEBUG }
  })
  return stderr.split('\n').filter(Boolean).map((line) => line.replace(/^FASTIFY-ASYNC-INIT \d+: /, ''))
}

const job = (name, body = '') => `const db = defineComponent({ name: ${JSON.stringify(name)}, init: async () => ({}) })
  createScope({ components: [db] }).run(async (scope) => { ${body} })`

t.test('NODE_DEBUG shows each transition of the boot and of a task', async (t) => {
  const lines = await traceOf(job('db'))
  t.strictSame(lines.filter((line) => !line.includes('is dropped')), [
    'Component "db": waiting -> queued',
    'Component "db": queued -> running',
    'boot: loading -> sealed (seal)',
    'Component "db": running -> ready',
    'boot: sealed -> preparing (prepare)',
    'boot: preparing -> warming (serve)',
    'boot: warming -> ready (finish)',
    'boot: ready -> draining (drain)',
    'boot: draining -> closing (close)',
    'Component "db": ready -> closing',
    'Component "db": closing -> closed',
    'boot: closing -> closed (end)'
  ])
  t.ok(lines.includes('boot: ready -> no change (abort is dropped)'), 'and a step that leads nowhere')
})

t.test('the rerun of a refresh is told from its component', async (t) => {
  t.ok((await traceOf(job('db', 'await scope.refresh(db)'))).includes('Component "db" (rerun): running -> ready'))
})

t.test('a name stays text', async (t) => {
  const [first] = await traceOf(job('%s\n\x1b[31m'))
  t.equal(first, 'Component "%s\\n\\u001b[31m": waiting -> queued')
})

t.test('nothing is printed unless NODE_DEBUG names the package', async (t) => {
  for (const value of ['', 'another-package']) t.strictSame(await traceOf(job('db'), value), [])
})
