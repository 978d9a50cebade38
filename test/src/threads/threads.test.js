import { fileURLToPath } from 'node:url'
import workerThreads from 'node:worker_threads'
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, rejection, until } from '../../support/app.js'
import '../../support/plain-threads.js'

const job = new URL('../../fixtures/job.js', import.meta.url)
const inThread = (name, input, url = job, fields = {}) =>
  defineComponent({ name, init: ({ runInThread }) => runInThread(url, input), ...fields })
const shared = () => new Int32Array(new SharedArrayBuffer(8))

// Node 24 announces the thread of tap's loader a tick after this file has started.
await new Promise(setImmediate)

function trackWorkers (t) {
  const workers = { made: 0, alive: 0 }
  const count = (worker) => {
    workers.made++
    workers.alive++
    worker.once('exit', () => workers.alive--)
  }
  process.on('worker', count)
  t.teardown(() => void process.off('worker', count))
  return workers
}

t.test('blocking inits run side by side, up to the bound, on threads that are gone after boot', async (t) => {
  const workers = trackWorkers(t)
  const block = shared()
  const components = ['a', 'b', 'c'].map((name) => inThread(name, { block, echo: name }))
  const app = build(t, { components, threads: 2 })
  const ready = app.ready()
  await until(() => Atomics.load(block, 0) === 2)
  t.equal(workers.made, 2, 'the event loop runs while both are blocked')
  Atomics.store(block, 1, 1)
  Atomics.notify(block, 1)
  await ready
  const values = components.map(app.asyncInit.get)
  t.strictSame(values.map((value) => value.echo), ['a', 'b', 'c'])
  t.equal(new Set(values.map((value) => value.threadId).filter((id) => id > 0)).size, 2)
  t.strictSame(workers, { made: 2, alive: 0 })
})

t.test('no thread is made unless one is used; a path works as a URL does', async (t) => {
  const workers = trackWorkers(t)
  await build(t, { components: [defineComponent({ name: 'plain', init: () => 1 })] }).ready()
  t.equal(workers.made, 0)
  await build(t, { components: [inThread('path', {}, fileURLToPath(job))] }).ready()
  t.strictSame(workers, { made: 1, alive: 0 })
})

t.test('an error in a thread keeps its message, stack and fields', async (t) => {
  const { cause } = await rejection(build(t, { components: [inThread('index', { fail: 'too big' })] }).ready())
  t.match(cause, { name: 'RangeError', message: 'too big', code: 'E_JOB', stack: /fixtures\/job\.js:\d+/ })
})

const mistakes = {
  'a missing module': [
    inThread('index', {}, new URL('../../fixtures/missing.js', import.meta.url)),
    /could not be loaded.*missing\.js/
  ],
  'a relative path': [inThread('index', {}, './job.js'), /expected a URL or an absolute path/],
  'no default function': [inThread('index', {}, 'data:text/javascript,export const x = 1'), /default export/],
  'input that cannot be cloned': [inThread('index', { echo () {} }), /could not be cloned/],
  'a result that cannot be cloned': [inThread('index', { unclonable: true }), /could not be cloned/],
  'a thread that exits': [inThread('index', { exit: true }), /exited with code: 3/]
}
for (const [name, [component, reason]] of Object.entries(mistakes)) {
  t.test(`${name} gets an error that names the component`, async (t) => {
    const workers = trackWorkers(t)
    const { cause } = await rejection(build(t, { components: [component] }).ready())
    t.match(cause, { code: 'FST_ASYNC_INIT_THREAD_FAILED', message: /^Component "index"/ })
    t.match(cause.message, reason)
    await until(() => workers.alive === 0)
  })
}

t.test('an abort ends a thread that is blocked', async (t) => {
  const workers = trackWorkers(t)
  const block = shared()
  const app = build(t, { components: [inThread('stuck', { block })] })
  const failed = rejection(app.ready())
  await until(() => Atomics.load(block, 0) === 1)
  await app.close()
  t.equal((await failed).code, 'FST_ASYNC_INIT_CLOSED')
  await until(() => workers.alive === 0)
})

/** What each job of a batch gave: its echo, or the message of its error. */
const outcomes = (results) => results.map((each) => each.value?.echo ?? each.reason.message)

t.test('a queued job runs when every busy thread is ended by a time-out', async (t) => {
  for (const threads of [1, 2]) {
    const block = shared()
    const stuck = ['a', 'b'].slice(0, threads)
      .map((name) => inThread(name, { block }, job, { optional: true, timeout: 300 }))
    const queued = inThread('queued', { echo: 'ran' })
    const app = build(t, { components: [...stuck, queued], threads })
    await app.ready()
    t.equal(app.asyncInit.get(queued).echo, 'ran')
  }
})

t.test('queued jobs run, in order, after threads have died', async (t) => {
  const workers = trackWorkers(t)
  const inputs = [{ exit: true }, { echo: 'a' }, { echo () {} }, { exit: true }, { echo: 'b' }]
  const batch = defineComponent({
    name: 'batch',
    init: ({ runInThread }) => Promise.allSettled(inputs.map((input) => runInThread(job, input)))
  })
  const app = build(t, { components: [batch], threads: 1 })
  await app.ready()
  t.match(outcomes(app.asyncInit.get(batch)), [/exited with code: 3/, /^a$/, /cloned/, /exited with code: 3/, /^b$/])
  t.strictSame(workers, { made: 3, alive: 0 })
})

t.test('a job that times out in the queue never runs, and the one behind it does', async (t) => {
  const [block, never] = [shared(), shared()]
  const hasty = inThread('hasty', { block: never }, job, { optional: true, timeout: 1 })
  const app = build(t, { components: [inThread('first', { block }), hasty, inThread('last', {})], threads: 1 })
  await app
  const ready = app.ready()
  await app.asyncInit.wait(hasty)
  Atomics.store(block, 1, 1)
  Atomics.notify(block, 1)
  await ready
  t.equal(Atomics.load(never, 0), 0)
})

t.test('jobs that an init leaves behind fail, and leave no thread', async (t) => {
  const workers = trackWorkers(t)
  let left
  const careless = defineComponent({
    name: 'careless',
    async init ({ runInThread }) {
      const block = shared()
      left = Promise.allSettled([runInThread(job, { block }), runInThread(job, {})])
      await until(() => Atomics.load(block, 0) === 1)
    }
  })
  await build(t, { components: [careless], threads: 1 }).ready()
  t.match(outcomes(await left), [/Terminating worker thread/, /its init has already ended/])
  t.strictSame(workers, { made: 1, alive: 0 })
})

for (const [preload, reason] of [['throw new Error("bad agent")', /: bad agent$/], ['process.exit(1)', /starting$/]]) {
  t.test(`threads whose preload runs ${preload} fail their jobs`, async (t) => {
    const execArgv = ['--require', `${t.testdir({ 'preload.cjs': preload })}/preload.cjs`]
    t.intercept(workerThreads, 'Worker', {
      value: class extends workerThreads.Worker {
        constructor (filename, options) {
          super(filename, { ...options, execArgv })
        }
      }
    })
    const batch = defineComponent({
      name: 'batch',
      init: ({ runInThread }) => Promise.allSettled([1, 2, 3].map(() => runInThread(job, {})))
    })
    const app = build(t, { components: [batch], threads: 2 })
    await app.ready()
    t.match(outcomes(app.asyncInit.get(batch)), [reason, reason, reason])
  })
}
