// Runs the how-to on secrets and the recipe for rotating passwords, on a PostgreSQL that asks for the password.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { postgres } from '../../../scripts/servers.js'
import { rejection, until } from '../../support/app.js'
import { freePort, request, statusAt } from '../../support/net.js'
import { node, ROOT } from '../../support/process.js'
import { prepare, rotateUnderLoad, SECRET } from '../../support/rotation.js'
import { open, recorder } from '../../support/scope.js'

const server = await postgres()
const dir = t.testdir()
const vault = await prepare(server, dir)
t.teardown(() => vault.end().then(server.remove))

const USERS = { kept: ['blue', 'blue', 'blue', 'blue'], replaced: ['green', 'blue', 'green', 'blue'] }
for (const [kind, users] of Object.entries(USERS)) {
  t.test(`the password of a ${kind} pool rotates under load, and no request fails`, async (t) => {
    const { answered, ...result } = await rotateUnderLoad(vault, kind, users.length)
    t.ok(answered > 0)
    t.strictSame(result, { failed: 0, users, stale: 0, left: 0, leaked: false })
  })
}

t.test('a wrong password leaves the replaced pool as it was, and no connection open', async (t) => {
  const recipe = (name) => import(pathToFileURL(join(dir, name)))
  const [{ secrets }, { db }] = [await recipe('secrets.mjs'), await recipe('replaced-pool.mjs')]
  await vault.rotate('blue')
  const scope = open(t, { components: [db], logger: recorder() })
  await scope.wait()
  vault.publish('green', `${SECRET}-wrong`)
  t.match(await rejection(scope.refresh(secrets)), { cause: { code: '28P01' } })
  t.strictSame((await scope.get(db).query('select current_user as name')).rows, [{ name: 'blue' }])
  t.equal(await vault.connections(), 1)
})

t.test('the service finds a new password by itself, and is unready while that is wrong', async (t) => {
  await vault.rotate('blue')
  const PORT = await freePort()
  const service = node(t, ['secrets-first.mjs'], { cwd: dir, env: { ...vault.env, PORT, SECRETS_POLL_MS: 20 } })
  const readyIs = (status) => until(async () => await statusAt(`http://127.0.0.1:${PORT}/ready`) === status)
  await readyIs(200)
  vault.publish('blue', `${SECRET}-early`)
  await readyIs(503)
  await vault.setOnServer('blue', `${SECRET}-early`)
  await readyIs(200)
  t.strictSame((await request(`http://127.0.0.1:${PORT}/whoami`)).json(), { name: 'blue' })
  t.match(service.output, /Refreshed \\"secrets[^]*password authentication failed[^]*healthy again/)
  t.notMatch(service.output, SECRET)
})

t.test('without its secrets the service cannot boot, and passes cache --strict and verify', async (t) => {
  const env = { SECRETS_DIR: join(dir, 'none'), ASYNC_INIT_CACHE: join(dir, 'cache'), PORT: 0 }
  const run = (...args) => node(t, args, { cwd: dir, env }).exited
  const command = join(ROOT, 'dist/cli/main.js')
  t.match(await run('secrets-first.mjs'), { code: 1, stderr: /"secrets" failed to initialize: ENOENT/ })
  t.match(await run(command, 'cache', 'secrets-first.mjs', '--strict'), { code: 0 })
  t.match(await run(command, 'verify', 'secrets-first.mjs'), { code: 0, stdout: /gives the same app/ })
})
