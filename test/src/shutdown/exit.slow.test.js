// Workers and scripts as processes: signals, the exit code, and what reaches stderr.
import t from 'tap'
import { launch } from '../../support/process.js'
import { argsFor, program } from '../../support/scope.js'

t.jobs = 2

const scope = (more = '') => `const scope = createScope({ components: [component('db')], shutdown: true, ${more} })\n`
const BOOTING = `components: [component('db'), component('slow', { init: ({ signal }) => sleep(50).then(() => say('go'))
  .then(() => aborted(signal)).then(() => signal.throwIfAborted()) })]`
const job = (body) => `await scope.run(async ({ signal }) => { say('go'); ${body} })`
const FLUSHING = 'logger: hearing, afterClose: () => say("go") ?? heard'
const HOOKED = 'Fastify().addHook("onClose", () => sleep(300).then(() => say("hook")))'
const FASTIFY = 'const { default: Fastify } = await import(\'fastify\')\n'

/** [what, the program, signals to send once it says "go", the exit code, its further stdout, stderr] */
const CASES = [
  ['a job that ends', scope() + job(''), [], 0, 'close db'],
  ['a job that throws', scope() + job('throw new Error("planned")'), [], 1, 'close db', /planned/],
  ['run does not end the process', `${scope() + job('')}; await sleep(300); say('on')`, [], 0, 'close db,on'],
  ['a job that finishes after a signal', scope() + job('await aborted(signal); await sleep(50); say("done")'),
    ['SIGTERM'], 143, 'done,close db'],
  ['a job that throws after a signal', scope() + job('await sleep(60_000, 0, { signal })'),
    ['SIGINT'], 130, 'close db', /AbortError/],
  ['a job that exits after a signal', scope() + job('await aborted(signal); process.exit(3)'),
    ['SIGTERM'], 143, '', /Still running: the job/],
  ['code that resets the exit code', `${scope() + job('await aborted(signal)')}; process.exitCode = 0`,
    ['SIGTERM'], 143, 'close db'],
  ['a job that never ends', scope('shutdown: { timeout: 1500 }') + job('await never()'),
    ['SIGTERM'], 143, 'close db', /Abandoning what still runs.*: the job. End long work when scope.signal aborts/],
  ['a second signal', scope() + job('await aborted(signal); say("go"); await never()'),
    ['SIGTERM', 'SIGINT'], 143, '', /second signal.*Stuck: the job/],
  ['a signal during the boot of a script', `${scope(BOOTING)}await scope.run(() => say('job')).catch(() => {})`,
    ['SIGTERM'], 143, 'close db'],
  ['a signal while the script still loads its job',
    `${scope()}say('go'); await sleep(60_000, 0, scope).catch(() => sleep(400))
    await scope.run(() => say('job')).catch(() => {})`,
    ['SIGTERM'], 143, 'close db'],
  ['a signal after the job', scope(`${FLUSHING}.then(() => say('flushed'))`)
  + 'await scope.run(() => {})', ['SIGTERM'], 0, 'close db,flushed'],
  ['a signal after a job that failed', scope(FLUSHING)
  + 'await scope.run(() => Promise.reject(1)).catch(() => {})', ['SIGTERM'], 1, 'close db'],
  ['shutdown() under a job', scope('shutdown: false') + job('scope.shutdown(); await aborted(signal)'),
    [], 1, 'close db'],
  ['shutdown() and then a signal', scope('logger: hearing') + job('scope.shutdown(); await heard'),
    ['SIGTERM'], 143, 'close db'],
  ['process.exit(0) under a job', scope() + job('process.exit(0)'), [], 1, '', /ended before its job or/],
  ['process.exit(0) under its work', scope() + job('scope.waitUntil(sleep(50).then(() => process.exit(0)))'),
    [], 1, '', /or its waitUntil work had/],
  ['close() under a job', scope() + job('scope.close(); await aborted(signal)'), [], 1, 'close db'],
  ['a job that fails while a close hangs',
    scope('components: [component("db", { close: never })]') + job('throw new Error("planned")'),
    [], 1, '', /^The job failed, and closing is under way: planned[^]*Still closing after 10000 ms: "db"[^]*planned/],
  ['fake timers that begin under a job',
    `${scope()}const { mock } = await import('node:test')\n${job('mock.timers.enable()')}`, [], 0, 'close db', /^/],
  ['a signal that other code handles', `${scope('shutdown: { signals: [] }')}process.on('SIGTERM', scope.close)
    ${job('await aborted(signal)')}`, ['SIGTERM'], 1, 'close db'],
  ['a worker, with nothing else to keep it alive',
    `${scope('components: [component("db", { start: () => void setTimeout(say, 300, "go").unref() })]')}
    await scope.run(); say('resolved')`, ['SIGTERM'], 0, 'close db,resolved'],
  ['a worker that is stopped during its boot', `${scope(BOOTING)}await scope.run(); say('resolved')`,
    ['SIGTERM'], 0, 'close db,resolved'],
  ['a worker whose boot fails', `${scope('components: [component("db", { start: () => Promise.reject("no") })]')}
    await scope.run().catch(({ code }) => sleep(300).then(() => say(code)))`,
  [], 1, 'close db,FST_ASYNC_INIT_START_FAILED', /failed to start: no/],
  ['the probe port keeps nothing alive', `${scope('probes: { port: 0, host: "127.0.0.1" }')}await scope.wait()`,
    [], 0, ''],
  ['an afterClose that hangs', `${scope('shutdown: { timeout: 600 }, afterClose: never')}say('go'); await scope.run()`,
    ['SIGTERM'], 1, 'close db', /did not finish within 600 ms; exiting. Stuck: afterClose/],
  ['a signal before adoption', `${scope()}${FASTIFY}say('go')
    await sleep(60_000, 0, scope).catch(() => sleep(400))
    await ${HOOKED}.register(asyncInit, { scope, afterClose: () => say('after') })
      .ready().catch(({ code }) => say(code))`,
  ['SIGTERM'], 0, 'close db,hook,after,FST_ASYNC_INIT_CLOSED'],
  ['a failure before adoption, with the options on the plugin',
    `${scope('shutdown: undefined, components: [component("db", { init: () => Promise.reject("no") })]')}${FASTIFY}
    await ${HOOKED}.register(asyncInit, { scope, shutdown: true, afterClose: () => say('after') })
      .ready().catch(({ code }) => say(code))`,
    [], 1, 'hook,after,FST_ASYNC_INIT_INIT_FAILED', /failed to initialize: no/],
  ['a service that has adopted its scope has a drain delay', `${scope('shutdown: { timeout: 5000 }')}${FASTIFY}
    const app = Fastify().register(asyncInit, { scope }).addHook('onClose', async () => say('hook'))
    const url = await app.listen({ host: '127.0.0.1', port: 0 })
    say('go')
    await aborted(scope.signal)
    say((await (await fetch(url + '/ready')).json()).status)`, ['SIGTERM'], 0, 'draining,close db,hook']
]

for (const [what, code, signals, exitCode, said, stderr = /^$/] of CASES) {
  t.test(`${what}: ${exitCode}`, async (t) => {
    const run = program(t, code)
    for (const [i, signal] of signals.entries()) {
      await run.says(new RegExp(`(^go\\n[^]*){${i + 1}}`, 'm'))
      run.child.kill(signal)
    }
    const result = await run.exited
    t.strictSame([result.code, result.stdout.replace(/^go\n/gm, '').trim().replaceAll('\n', ',')], [exitCode, said])
    t.match(result.stderr, stderr)
  })
}

t.test('a failure that nothing waits for is no unhandled rejection, and is not silent', async (t) => {
  for (const logger of ['undefined', '(await import("pino")).pino({ level: "silent" })']) {
    const { code, stdout, stderr } = await program(t, `const logger = ${logger}
      const scope = createScope({ components: [component('db', { init: () => Promise.reject('no') })], logger })
      await sleep(50)
      say(scope.state)`).exited
    t.strictSame([code, stdout], [0, 'failed\n'])
    t.match(stderr, /^Boot failed: Component "db" failed to initialize: no$/m)
  }
})

t.test('with no logger, warnings and errors go to stderr as text', async (t) => {
  const { stdout, stderr } = await program(t, `createScope({ components: [component('d\\nb', { init ({ log }) {
    log.info('quiet')
    log.warn('%d left\\x1b[2J', 3)
    log.child({}).warn({ err: { message: 'reset' }, id: 7 }, 'It broke')
    log.child({}, { redact: ['token'] }).warn({ token: 'secret' }, 'Sent')
    log.error(new Error('bad'))
  } })] })`).exited
  t.equal(stdout, '')
  t.match(stderr.split('\n').slice(0, 5), [
    'Component "d\\nb": 3 left\\u001b[2J', 'Component "d\\nb": It broke: reset: { id: 7 }', /: Sent$/,
    'Component "d\\nb": bad', /^ {4}at /
  ])
})

t.test('an init that has run out of file descriptors still gives a coded error', async (t) => {
  const code = `const { openSync } = await import('node:fs')
    const hog = component('hog', { init () { for (;;) openSync('/dev/null') } })
    process.stdout
    await createScope({ components: [hog] }).wait().catch(({ code, message, cause }) => say(code, message, cause.code))`
  const limited = ['-c', 'ulimit -n 256 && exec "$@"', 'sh', process.execPath, ...argsFor(code)]
  const { stdout } = await launch(t, 'sh', limited).exited
  t.match(stdout, /^FST_ASYNC_INIT_INIT_FAILED Component "hog" failed to initialize: EMFILE.* EMFILE\n$/)
})
