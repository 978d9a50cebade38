// Throwaway servers on free loopback ports, for the service tests and the benchmarks.
// Each function resolves with { port, url, stop, start, remove }. What is left at exit is removed.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { accepts, freePort } from '../test/support/net.js'

const HOST = '127.0.0.1'
const isRoot = process.getuid() === 0
const leftovers = new Set()
process.on('exit', () => leftovers.forEach((remove) => remove()))
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))

/** Debian keeps some servers off a user's PATH. */
export function findProgram (name, debianPackage) {
  const versions = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : []
  const dirs = [
    ...process.env.PATH.split(delimiter),
    '/usr/sbin',
    ...versions.map((version) => `/usr/lib/postgresql/${version}/bin`)
  ]
  const found = dirs.map((dir) => join(dir, name)).find((path) => existsSync(path))
  if (!found) throw new Error(`${name} is not installed. On Debian, install the package ${debianPackage}`)
  return found
}

/** `describe(dir, port)` prepares the folder and says how to run the server. */
export async function serve (describe) {
  const dir = mkdtempSync(join(tmpdir(), 'async-init-'))
  const port = await freePort()
  let child
  const discard = () => {
    child?.kill('SIGKILL')
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 })
  }
  leftovers.add(discard)
  const { command, args, url, readyWhen = /^/, stopWith = 'SIGTERM', user } = describe(dir, port)
  const running = () => child.exitCode === null && child.signalCode === null

  const server = {
    port,
    url,
    async start () {
      let output = ''
      child = spawn(command, args, {
        cwd: dir,
        env: { ...process.env, LC_ALL: 'C' },
        stdio: ['ignore', 'pipe', 'pipe'],
        ...user
      })
      for (const stream of [child.stdout, child.stderr]) {
        stream.on('data', (text) => {
          output += text
        })
      }
      while (!readyWhen.test(output) || !(await accepts(port))) {
        if (!running()) throw new Error(`${command} ended while starting:\n${output}`)
        await sleep(20)
      }
      return server
    },
    async stop () {
      if (running() && child.kill(stopWith)) await once(child, 'exit')
    },
    async remove () {
      await server.stop()
      discard()
      leftovers.delete(discard)
    }
  }
  return server.start()
}

export const postgres = () => serve((dir, port) => {
  // PostgreSQL refuses to run as root.
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']))
  const user = isRoot ? { uid: id('-u'), gid: id('-g') } : {}
  if (isRoot) chownSync(dir, user.uid, user.gid)
  execFileSync(
    findProgram('initdb', 'postgresql'),
    ['-D', 'data', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    { cwd: dir, stdio: 'pipe', ...user }
  )
  // These two roles need their passwords, if a test makes them. Any other is trusted.
  const rules = [`host all blue,green ${HOST}/32 scram-sha-256`, `host all all ${HOST}/32 trust`]
  writeFileSync(`${dir}/data/pg_hba.conf`, rules.join('\n'))
  return {
    command: findProgram('postgres', 'postgresql'),
    args: ['-D', 'data', '-h', HOST, '-p', port, '-k', '', '-F'],
    url: `postgres://postgres@${HOST}:${port}/postgres`,
    readyWhen: /ready to accept connections/,
    stopWith: 'SIGINT',
    user
  }
})

export const redis = () => serve((_dir, port) => ({
  command: findProgram('redis-server', 'redis-server'),
  args: ['--bind', HOST, '--port', port, '--save', ''],
  url: `redis://${HOST}:${port}`
}))

export const mariadb = () =>
  serve((dir, port) => {
    const common = [
      '--no-defaults',
      `--datadir=${dir}/data`,
      '--innodb-log-file-size=8M',
      ...(isRoot ? ['--user=root'] : [])
    ]
    execFileSync(
      findProgram('mariadb-install-db', 'mariadb-server'),
      [...common, '--auth-root-authentication-method=normal', '--skip-test-db'],
      { stdio: 'pipe' }
    )
    return {
      command: findProgram('mariadbd', 'mariadb-server'),
      args: [...common, `--bind-address=${HOST}`, `--port=${port}`, `--socket=${dir}/socket`, `--pid-file=${dir}/pid`],
      url: `mysql://root@${HOST}:${port}/mysql`,
      readyWhen: /ready for connections/
    }
  })

/** Balances over `ports` by their /ready, and never retries, so that a client sees every failure. */
export const haproxy = (ports) => serve((dir, port) => {
  writeFileSync(`${dir}/haproxy.cfg`, `
global
  maxconn 200
listen app
  bind ${HOST}:${port}
  mode http
  balance roundrobin
  retries 0
  retry-on none
  timeout connect 5s
  timeout check 5s
  timeout client 30s
  timeout server 30s
  option httpchk GET /ready
${ports.map((each, i) => `  server app${i} ${HOST}:${each} check inter 100ms fall 2 rise 1`).join('\n')}
`
  )
  return {
    command: findProgram('haproxy', 'haproxy'),
    args: ['-db', '-f', 'haproxy.cfg'],
    url: `http://${HOST}:${port}`
  }
})
