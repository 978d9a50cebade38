// Rotates the password of a real PostgreSQL under load, for the pools of docs/recipes.md. A benchmark uses it too.
import { mkdirSync, writeFileSync } from 'node:fs'
import { Agent } from 'node:http'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import Fastify from 'fastify'
import asyncInit from 'fastify-async-init'
import pg from 'pg'
import { loopback, until } from './app.js'
import { filesOf } from './docs.js'
import { request } from './net.js'

const CLIENTS = 8
const POOL_SIZE = 10
const CONNECTIONS = 'select from pg_stat_activity where usename in (\'blue\', \'green\')'
/** Every password begins with this, so that a log can be searched for them. */
export const SECRET = 'sesame'

/** Writes the recipes into `dir`, which has to lie in the project, and makes the roles that they use. */
export async function prepare (server, dir) {
  mkdirSync(join(dir, 'secrets'), { recursive: true })
  const files = filesOf('docs/how-to/secrets.md', 'docs/recipes.md')
  for (const [name, code] of Object.entries(files)) writeFileSync(join(dir, name), code)
  const admin = new pg.Client({ connectionString: server.url })
  await admin.connect()
  await admin.query('create role blue login; create role green login')
  const write = (name, text) => writeFileSync(join(dir, 'secrets', name), text)
  write('token-key', `${SECRET}-key`)
  let count = 0
  return {
    dir,
    env: {
      PGHOST: '127.0.0.1',
      PGPORT: server.port,
      PGDATABASE: 'postgres',
      PGUSER: 'blue',
      SECRETS_DIR: join(dir, 'secrets')
    },
    setOnServer: (role, password) => admin.query(`alter role ${role} password '${password}'`),
    publish (role, password) {
      write('db-user', role)
      write('db-password', password)
    },
    async rotate (role) {
      const password = `${SECRET}-${++count}`
      await this.setOnServer(role, password)
      this.publish(role, password)
    },
    connections: async () => (await admin.query(CONNECTIONS)).rowCount,
    end: () => admin.end()
  }
}

/** Sends requests until the result is called, which resolves with how many were answered with 200, and how many not. */
function load (url) {
  const agent = new Agent({ keepAlive: true })
  const counts = { answered: 0, failed: 0 }
  let running = true
  const clients = Array.from({ length: CLIENTS }, async () => {
    while (running) {
      const { status } = await request(url, { agent }).catch((error) => error)
      counts[status === 200 ? 'answered' : 'failed']++
    }
  })
  return async () => {
    running = false
    await Promise.all(clients)
    agent.destroy()
    return counts
  }
}

/** Replaces each of the pool's connections, so that all have been made with the password that it has now. */
async function reconnect (pool) {
  for (const destroy of [true, false]) {
    const clients = await Promise.all(Array.from({ length: POOL_SIZE }, () => pool.connect()))
    for (const client of clients) client.release(destroy)
  }
}

/** The server sees a connection's end a moment late. */
async function connectionsLeft (vault, expected) {
  for (let i = 0; i < 200 && await vault.connections() > expected(); i++) await sleep(25)
  return await vault.connections() - expected()
}

/** `kind` is 'kept', which has one role, or 'replaced', which takes turns between two. */
export async function rotateUnderLoad (vault, kind, rotations) {
  Object.assign(process.env, vault.env, { SECRETS_POLL_MS: 3_600_000 })
  const recipe = (name) => import(pathToFileURL(join(vault.dir, name)))
  const [{ secrets }, { db }] = [await recipe('secrets.mjs'), await recipe(`${kind}-pool.mjs`)]
  await vault.rotate('blue')
  let log = ''
  const app = Fastify({ logger: { stream: { write: (line) => void (log += line) } } })
  app.register(asyncInit, { components: [db] })
  app.get('/', { logLevel: 'warn' }, async () => {
    // A request that holds its pool across a switch.
    const pool = app.asyncInit.get(db)
    await pool.query('select pg_sleep(0.002)')
    return (await pool.query('select current_user as name')).rows[0]
  })
  const url = await app.listen(loopback())
  const { get, refresh, wait, report } = app.asyncInit
  await wait()
  await reconnect(get(db))
  const stop = load(url)
  const users = []
  for (let i = 1; i <= rotations; i++) {
    await vault.rotate(kind === 'replaced' && i % 2 === 1 ? 'green' : 'blue')
    await refresh(secrets, { grace: 500 })
    if (kind === 'kept') await reconnect(get(db))
    users.push((await request(url)).json().name)
    await sleep(100)
  }
  const counts = await stop()
  const stale = await connectionsLeft(vault, () => get(db).totalCount)
  await until(() => app.asyncInit.health().ready)
  await app.close()
  const leaked = (log + JSON.stringify(report())).includes(SECRET)
  return { ...counts, users, stale, left: await connectionsLeft(vault, () => 0), leaked }
}
