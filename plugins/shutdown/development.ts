// Detects a shutdown on a developer's machine, where no load balancer needs the drain delay.
import { readFileSync } from 'node:fs'

/** A watcher may start the app through a shell, npm and a loader such as ts-node. */
const MOST_ANCESTORS = 6
const NODEMON = /(^|\/)nodemon(\.js)?$/
const TSX = /(^|\/)tsx(\/dist\/cli\.[cm]?js)?$/

interface Process { parent: number, args: string[] }

export function isDevelopment (signal: string | undefined): boolean {
  const { isatty } = process.getBuiltinModule('node:tty')
  if (signal === 'SIGINT' && [0, 1, 2].some((fd) => isatty(fd))) return true
  // `node --watch` sets this variable for its child. tsx and nodemon set none, so we look at the parent processes.
  // https://github.com/nodejs/node/blob/v24.16.0/lib/internal/main/watch_mode.js
  return process.env.WATCH_REPORT_DEPENDENCIES !== undefined || hasWatchingAncestor()
}

function hasWatchingAncestor (): boolean {
  let pid = process.ppid
  for (let i = 0; i < MOST_ANCESTORS && pid > 0; i++) {
    const ancestor = describeProcess(pid)
    if (!ancestor) break
    // As in `node --no-warnings /app/node_modules/.bin/tsx watch server.ts`.
    const [script = '', command] = ancestor.args.slice(1).filter((arg) => !arg.startsWith('-'))
    if (NODEMON.test(script) || (TSX.test(script) && command === 'watch')) return true
    pid = ancestor.parent
  }
  return false
}

/** A process's parent and arguments. Windows gives `undefined`, and needs none: a watcher there sends no signal. */
function describeProcess (pid: number): Process | undefined {
  try {
    if (process.platform === 'linux') {
      const read = (file: string): string => readFileSync(`/proc/${pid}/${file}`, 'utf8')
      return { parent: Number(/^PPid:\s*(\d+)/m.exec(read('status'))?.[1]), args: read('cmdline').split('\0') }
    }
    if (process.platform === 'win32') return undefined
    const { execFileSync } = process.getBuiltinModule('node:child_process')
    const line = execFileSync('ps', ['-ww', '-o', 'ppid=', '-o', 'args=', '-p', String(pid)], { stdio: 'pipe' })
    const [parent, ...args] = String(line).trim().split(/\s+/)
    return { parent: Number(parent), args }
  } catch {
    // The process has ended, or may not be looked at.
    return undefined
  }
}
