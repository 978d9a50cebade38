import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { until } from '../../support/app.js'
import { request, statusAt } from '../../support/net.js'
import { node } from '../../support/process.js'
import { installed, port, project } from './support.js'

t.jobs = 2

/** A project with a pm2 daemon of its own, which makes no outside contact and ends with the test. */
async function underPm2 (t, options, settings) {
  const app = await project(t, {
    async cleanUp () {
      app.release('init')
      daemon.child.stdin.end()
      await daemon.exited
    }
  })
  const env = {
    PM2_HOME: join(app.dir, 'pm2'),
    PM2_DISCRETE_MODE: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
    PM2_NO_INTERACTION: 'true',
    PORT: app.port,
    HOST: '127.0.0.1',
    OPTIONS: JSON.stringify(options)
  }
  const run = (owner, file, ...args) => node(owner, ['tied.cjs', installed(file), ...args], { cwd: app.dir, env })
  async function pm2 (...args) {
    const { code, output } = await run(t, 'pm2/bin/pm2', ...args).exited
    if (code !== 0) throw new Error(output)
  }
  const logs = join(env.PM2_HOME, 'logs')
  mkdirSync(logs, { recursive: true })
  // The command would detach a daemon that it started itself. This one is not killed, so that it stops its workers.
  const daemon = run({ teardown () {} }, 'pm2/lib/Daemon.js')
  await daemon.says(/Daemon started/)
  if (settings) {
    const apps = [{ name: 'service', script: 'server.mjs', exec_mode: 'cluster', ...settings }]
    app.write('ecosystem.config.cjs', `module.exports = ${JSON.stringify({ apps })}`)
  }
  return {
    ...app,
    pm2,
    daemon,
    start: () => pm2('start', 'ecosystem.config.cjs'),
    log: () => readdirSync(logs).map((name) => readFileSync(join(logs, name), 'utf8')).join(''),
    ready: () => until(async () => await statusAt(`${app.url}/ready`) === 200)
  }
}

/** Reloads under load, holding the new worker's init for a while. Returns the requests that failed. */
async function reload (t, app, whileStarting) {
  app.release('init')
  await app.start()
  await app.ready()
  const failures = []
  const pids = new Set()
  let running = true
  t.teardown(() => running = false)
  const load = Promise.all([1, 2, 3, 4].map(async () => {
    while (running) {
      const { status, text } = await request(`${app.url}/pid`).catch((error) => ({ status: error.code }))
      if (status === 200) pids.add(text)
      else failures.push(status)
    }
  }))
  await until(() => pids.size === 1)
  rmSync(join(app.dir, 'init'))
  const reloaded = app.pm2('reload', 'service')
  await until(() => app.log().match(/db starting/g)?.length === 2)
  await whileStarting?.()
  // By the time it answers, the daemon has acted on what the new worker has told it.
  await app.pm2('ping')
  t.notMatch(app.daemon.output, /Stopping app/, 'the old worker is left alone while the new one starts')
  app.release('init')
  await reloaded
  await until(() => pids.size === 2)
  running = false
  await load
  t.match(app.daemon.output, /Stopping app/)
  t.match(app.log(), /db draining[^]*db closed/)
  return failures
}

t.test('the recipe reloads without a failed request or a warning', async (t) => {
  const app = await underPm2(t, { gate: 'init' })
  t.strictSame(await reload(t, app), [])
  t.notMatch(app.log(), /pm2 (kills|reload)/)
})

t.test('without wait_ready, the probe listener is not taken for the app', async (t) => {
  const probes = { host: '127.0.0.1', port: await port() }
  const plugin = { probes, shutdown: { drainDelay: 500 } }
  const app = await underPm2(t, { gate: 'init', plugin }, { listen_timeout: 120_000, kill_timeout: 26_000 })
  const newWorkerAnswers = () =>
    until(async () => (await request(`http://127.0.0.1:${probes.port}/ready`)).json().status === 'starting')
  t.strictSame(await reload(t, app, newWorkerAnswers), [])
  t.notMatch(app.log(), /pm2 (kills|reload)/)
})

t.test('each setting that loses requests is named once', async (t) => {
  const app = await underPm2(t, { plugin: { hold: 'requests', shutdown: true } }, { listen_timeout: 1 })
  await app.start()
  await until(() => /pm2 reload/.test(app.log()))
  t.strictSame(app.log().match(/kill_timeout: \d+|wait_ready: true|listen_timeout/g),
    ['kill_timeout: 26000', 'wait_ready: true', 'listen_timeout'])
})

t.test('in fork mode, only kill_timeout is', async (t) => {
  const plugin = { hold: 'requests', shutdown: true }
  const app = await underPm2(t, { plugin }, { exec_mode: 'fork', kill_timeout: 4000 })
  await app.start()
  await app.ready()
  await app.pm2('stop', 'service')
  t.match(app.log(), /pm2 kills the process 4000 ms after the signal/)
  t.match(app.log(), /db closed/)
  t.notMatch(app.log(), /pm2 reload/)
})
