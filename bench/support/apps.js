// The real apps: how to install each one, give it a database and time its boot.
// Run by hand, as `node bench/support/apps.js [app...]`, it sets them up, prints how to start each, and waits.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import pg from 'pg'
import { postgres } from '../../scripts/servers.js'
import { accepts, freePort, request } from '../../test/support/net.js'
import { DESCRIPTIONS } from './descriptions.js'
import { run } from './measure.js'
import { chosenNodes } from './nodes.js'

const POLL_MS = 5
const BOOT_LIMIT_MS = 120_000

export const APP_NAMES = Object.keys(DESCRIPTIONS)

const children = new Set()
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')))

async function install ({ dir, generated }) {
  const changed = (file) => statSync(join(dir, file), { throwIfNoEntry: false })?.mtimeMs ?? 0
  const stale = changed('node_modules/.package-lock.json') < changed('package-lock.json')
  if (stale) await run('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: dir })
  if (generated && (stale || !changed(generated))) await run('npm', ['run', 'prepare'], { cwd: dir })
}

async function query (url, sql) {
  const client = new pg.Client(url)
  await client.connect()
  await client.query(sql).finally(() => client.end())
}

/** Installs and seeds the named apps. Resolves with { apps, scratch, remove }. What is left at exit is removed. */
export async function setUp (names = APP_NAMES) {
  const scratch = mkdtempSync(join(tmpdir(), 'async-init-apps-'))
  const discard = () => rmSync(scratch, { recursive: true, force: true })
  process.on('exit', discard)
  const apps = []
  let server
  for (const name of names) {
    assert(APP_NAMES.includes(name), `There is no app "${name}". The apps are: ${APP_NAMES.join(', ')}`)
    const description = DESCRIPTIONS[name]
    const dir = description.dir ?? fileURLToPath(new URL(`../apps/${description.folder ?? name}`, import.meta.url))
    const app = { oldestNode: 20, entry: 'server.js', flags: [], ...description, name, dir }
    app.env = { NODE_ENV: 'production', ...await description.env?.(scratch) }
    if (!description.dir) await install(app)
    if (existsSync(join(dir, 'seed.sql'))) {
      server ??= await postgres()
      app.env.DATABASE_URL = new URL(name, server.url).href
      await query(server.url, `create database "${name}"`)
      await query(app.env.DATABASE_URL, readFileSync(join(dir, 'seed.sql'), 'utf8'))
    }
    apps.push(app)
  }
  async function remove () {
    await server?.remove()
    for (const app of apps) await app.tearDown?.()
    discard()
  }
  return { apps, scratch, remove }
}

/** An app inherits only PATH, so that no NODE_OPTIONS or tracing setting of the caller reaches it. */
export function environment (app, { PORT, ...env }) {
  return { PATH: process.env.PATH, ...app.env, [app.portVariable ?? 'PORT']: PORT, ...env }
}

/** Spawns an app and resolves at its first 200 with { ms, pid, origin, stop, output }. `flags` precede its own. */
export async function start (app, options = {}) {
  const { node = process.execPath, flags = [], env, dir = app.dir, entry = app.entry } = options
  const PORT = await freePort()
  const origin = `http://127.0.0.1:${PORT}`
  const began = performance.now()
  const child = spawn(node, [...flags, ...app.flags, entry], { cwd: dir, env: environment(app, { PORT, ...env }) })
  const closed = once(child, 'close')
  children.add(child)
  let output = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      output += text
    })
  }
  async function stop (signal = 'SIGKILL') {
    child.kill(signal)
    await closed
    children.delete(child)
  }

  // A refused connection costs much less than a failed HTTP request, which leaves the cores to the app.
  while (!await accepts(PORT) || (await request(origin + app.ready).catch(() => {}))?.status !== 200) {
    if (child.exitCode !== null || child.signalCode !== null || performance.now() - began > BOOT_LIMIT_MS) {
      await stop()
      throw new Error(`${app.name} gave no 200:\n${output}`)
    }
    await sleep(POLL_MS)
  }
  return { ms: performance.now() - began, pid: child.pid, origin, stop, output: () => output }
}

/** Requests the app's route with schemas, checks the answer, and resolves with the ms that it took. */
export async function visit (app, origin) {
  const began = performance.now()
  const response = await request(origin + app.route, { headers: app.headers })
  const ms = performance.now() - began
  assert.equal(response.status, 200, response.text)
  app.check(response)
  return ms
}

/** One boot: ms from spawn to the first 200, ms of the route's first request and of its first five, and resident MB. */
export async function boot (app, options) {
  const { ms, pid, origin, stop } = await start(app, options)
  try {
    const firstRequestMs = await visit(app, origin)
    const rssMb = Number((await run('ps', ['-o', 'rss=', '-p', pid])).stdout) / 1024
    let fiveRequestsMs = firstRequestMs
    for (let i = 1; i < 5; i++) fiveRequestsMs += await visit(app, origin)
    return { ms, firstRequestMs, fiveRequestsMs, rssMb }
  } finally {
    await stop()
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [{ node }] = chosenNodes()
  const { apps } = await setUp(process.argv.length > 2 ? process.argv.slice(2) : APP_NAMES)
  for (const app of apps) {
    const PORT = await freePort()
    const { PATH, ...variables } = environment(app, { PORT })
    const env = Object.entries(variables).map(([name, value]) => `${name}='${value}'`)
    const headers = Object.entries(app.headers ?? {}).map(([name, value]) => `-H '${name}: ${value}' `)
    console.log(`# ${app.name}\ncd '${app.dir}'\nexport ${env.join(' ')}`)
    console.log([`'${node}'`, ...app.flags, app.entry].join(' '))
    console.log(`curl ${headers.join('')}'http://127.0.0.1:${PORT}${app.route}'\n`)
  }
  console.log('# Ready. Ctrl-C removes the databases.')
  setInterval(() => {}, 60_000)
}
