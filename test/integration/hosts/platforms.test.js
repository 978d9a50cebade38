// The default timings under a watcher, in a terminal and on Cloud Run.
import { appendFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../../support/process.js'
import { assertDrains, installed, project } from './support.js'

t.jobs = 2

const DEFAULTS = { plugin: { shutdown: true } }
/** The same delay, so that `prolongDrain` holds it too. */
const CHOSEN = { plugin: { shutdown: { drainDelay: 5000 } } }
const TSX = join(ROOT, 'node_modules/.bin/tsx')

/** Launches the leader of a process group, which is killed when the test ends. */
function lead (t, app, args, options) {
  const service = app.launch('setsid', args, options)
  let ended = false
  service.exited.then(() => ended = true)
  t.teardown(() => void (ended || process.kill(-service.child.pid, 'SIGKILL')))
  return service
}

for (const [name, command] of Object.entries({
  'node --watch': [process.execPath, '--watch'],
  'tsx watch': [TSX, 'watch'],
  nodemon: [installed('.bin/nodemon'), '--signal', 'SIGTERM']
})) {
  t.test(`${name} restarts the app with no drain delay, and its component closes`, async (t) => {
    const app = await project(t)
    const service = lead(t, app, [...command, 'server.mjs'], DEFAULTS)
    await app.ready(service)
    app.prolongDrain()
    appendFileSync(join(app.dir, 'server.mjs'), '\n')
    await service.says(/db draining[^]*db starting/)
    t.match(service.stdout, /db draining[^]*db closed[^]*db starting/)
  })
}

t.test('a delay that the user has set applies under a watcher', async (t) => {
  const app = await project(t)
  const service = lead(t, app, [process.execPath, '--watch', 'server.mjs'], CHOSEN)
  await assertDrains(t, app, service)
})

t.test('tsx without watch is no watcher', async (t) => {
  const app = await project(t)
  await assertDrains(t, app, lead(t, app, [TSX, 'server.mjs'], DEFAULTS))
})

async function inTerminal (t, options) {
  const app = await project(t)
  const service = app.launch('script', ['-qefc', `exec ${process.execPath} server.mjs`, '/dev/null'], options)
  return [app, service, () => service.child.stdin.write('\x03')]
}

t.test('Ctrl-C in a terminal has no drain delay', async (t) => {
  const [app, service, interrupt] = await inTerminal(t, DEFAULTS)
  await app.ready(service)
  app.prolongDrain()
  interrupt()
  t.match(await service.exited, { code: 0, stdout: /db closed/ })
})

t.test('unless the user has set one', async (t) => {
  t.match(await assertDrains(t, ...await inTerminal(t, CHOSEN)), { code: 0 })
})

t.test('on Cloud Run, the component closes under a long request before the platform would kill', async (t) => {
  const app = await project(t)
  app.write('timers.mjs', `const real = setTimeout
    globalThis.setTimeout = (callback, ms, ...args) => console.log('timer', ms) ?? real(callback, ms, ...args)`)
  const service = app.node(['--import', './timers.mjs', 'server.mjs'], DEFAULTS, { K_SERVICE: 'shop' })
  await app.ready(service)
  await app.slow(service)
  t.equal(service.stderr, '')
  const before = service.stdout.length
  service.child.kill('SIGTERM')
  const { code, stdout } = await service.exited
  t.match({ code, stdout }, { code: 1, stdout: /db closed/ })
  const timers = stdout.slice(before).match(/(?<=timer )\d+/g).slice(0, 4)
  t.strictSame(timers, ['1000', '9000', '6600', '1800'], 'the echo, the forced exit, the cut and the drain delay')
})

for (const [name, shutdown, env, expected] of [
  ['a timeout that Cloud Run would cut', { timeout: 25_000 }, {}, /^Cloud Run kills .* shutdown.timeout to 9000.*\n$/],
  ['a delay that it would cut', { drainDelay: 12_000 }, {}, /^Cloud Run kills .*shutdown.drainDelay.*\n$/],
  ['timings that fit it', { timeout: 8000, drainDelay: 5000 }, {}, /^$/],
  ['Knative', true, { KUBERNETES_SERVICE_HOST: '127.0.0.1' }, /^A shutdown may take 25000 .*shutdown.timeout.*\n$/],
  ['Knative and a timeout', { timeout: 25_000 }, { KUBERNETES_SERVICE_HOST: '127.0.0.1' }, /^$/]
]) {
  t.test(`with ${name}, the app boots, and warns where it has to`, async (t) => {
    const app = await project(t)
    app.write('main.mjs', `await (await import('./build.mjs')).build().ready()`)
    const service = app.node('main.mjs', { plugin: { shutdown } }, { K_SERVICE: 'shop', ...env })
    t.match(await service.exited, { code: 0, stderr: expected })
  })
}
