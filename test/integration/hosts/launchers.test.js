// npm, fastify-cli and NestJS.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { assertDrains, installed, PAGE, project } from './support.js'

t.jobs = 2

/** Runs `npm start` as the leader of a process group. */
function npmStart (t, app, manifest) {
  app.write('package.json', manifest)
  const service = app.launch('setsid', ['npm', 'start'], { plugin: { shutdown: true } }, {
    npm_config_loglevel: 'error',
    npm_config_update_notifier: 'false'
  })
  let ended = false
  service.exited.then(() => ended = true)
  t.teardown(() => void (ended || process.kill(-service.child.pid, 'SIGKILL')))
  return service
}
const [, recipe] = PAGE.match(/```json\n(.*?)```/s)

for (const [signal, target] of [['SIGTERM', 'group'], ['SIGINT', 'group'], ['SIGTERM', 'process']]) {
  t.test(`npm start: ${signal} to its ${target}`, async (t) => {
    const app = await project(t)
    const service = npmStart(t, app, recipe)
    const stop = () => process.kill(service.child.pid * (target === 'group' ? -1 : 1), signal)
    t.match(await assertDrains(t, app, service, stop), { code: 0, stderr: /^$/ })
  })
}

t.test('npm start without exec: SIGTERM to its group', async (t) => {
  const app = await project(t)
  const service = npmStart(t, app, recipe.replace('exec ', ''))
  await assertDrains(t, app, service, () => process.kill(-service.child.pid, 'SIGTERM'))
})

const cli = (app, args, options, env) =>
  app.node([installed('.bin/fastify'), ...args], options, { FASTIFY_ADDRESS: '127.0.0.1', ...env })

t.test('fastify-cli: the recipe drains, with no warning', async (t) => {
  const app = await project(t)
  const service = cli(app, PAGE.match(/```sh\nfastify (.*)/)[1].split(' '))
  t.match(await assertDrains(t, app, service), { code: 0, stderr: /^$/ })
})

t.test('fastify-cli: its default delay gets one warning, and a kill names the request', async (t) => {
  const app = await project(t)
  const service = cli(app, ['start', 'cli-app.mjs'])
  await app.ready(service)
  await app.slow(service)
  service.child.kill('SIGTERM')
  const { code, stderr } = await service.exited
  t.equal(code, 1)
  t.equal(stderr.match(/500 ms after the signal.*cut to 100 ms\. Set --close-grace-delay 26000/g).length, 1)
  t.match(stderr, /Requests in flight: "GET \/slow"/)
})

t.test('fastify-cli: a drain delay that would outlast its limit is shortened, so the components close', async (t) => {
  const app = await project(t)
  const service = cli(app, ['start', '-g', '4000', 'cli-app.mjs'])
  await app.ready(service)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0, stdout: /db closed/, stderr: /cut to 800 ms/ })
})

t.test('fastify-cli: a delay from the environment or a config file counts', async (t) => {
  for (const [args, env] of [[[], { FASTIFY_CLOSE_GRACE_DELAY: '30000' }], [['--config', 'cli.cjs'], {}]]) {
    const app = await project(t)
    app.write('cli.cjs', 'module.exports = { closeGraceDelay: 30000 }')
    const service = cli(app, ['start', ...args, 'cli-app.mjs'], {}, env)
    await app.ready(service)
    service.child.kill('SIGKILL')
    t.equal((await service.exited).stderr, '')
  }
})

for (const shutdown of ['true', 'false']) {
  t.test(`fastify-cli, shutdown ${shutdown}: a failed boot prints its reason once`, async (t) => {
    const app = await project(t)
    app.write('cli-app.mjs', readFileSync(join(app.dir, 'cli-app.mjs'), 'utf8').replace('true', shutdown))
    const service = cli(app, ['start', '-g', '26000', 'cli-app.mjs'], { fails: true, gate: 'fail' })
    await service.says(/db starting/)
    app.release('fail')
    const { code, stderr } = await service.exited
    t.equal(code, 1)
    t.equal(stderr.match(/Component "db" failed to initialize: no\\u001bdatabase/g).length, 1)
  })
}

t.test('NestJS: the recipe drains, and Nest ends the process after its hooks', async (t) => {
  const app = await project(t)
  t.match(await assertDrains(t, app, app.node('nest-main.mjs')), {
    signal: 'SIGTERM',
    stdout: /onModuleDestroy[^]*slow answered[^]*db closed[^]*onApplicationShutdown ended/,
    stderr: /^$/
  })
})

t.test('NestJS: it drains as well when Nest alone handles the signals', async (t) => {
  const app = await project(t)
  const main = readFileSync(join(app.dir, 'nest-main.mjs'), 'utf8')
  app.write('nest-main.mjs', main.replace('shutdown: true', 'shutdown: { signals: [] }'))
  t.match(await assertDrains(t, app, app.node('nest-main.mjs')), {
    signal: 'SIGTERM',
    stdout: /db closed[^]*onApplicationShutdown ended/
  })
})
