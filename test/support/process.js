import { spawn } from 'node:child_process'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Starts a program, which is killed when the test ends. `env -u` keeps tap's loaders and signal handlers out of it. */
export function launch (t, command, args, { env, cwd = ROOT, uid } = {}) {
  const child = spawn('env', ['-u', 'NODE_OPTIONS', command, ...args], { cwd, uid, env: { ...process.env, ...env } })
  const result = { child, stdout: '', stderr: '', output: '' }
  const waiters = new Set()
  let ended = false
  const check = () => waiters.forEach((waiter) => waiter())
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      result[name] += text
      result.output += text
      check()
    })
  }
  result.exited = new Promise((resolve) => child.on('close', (code, signal) => {
    ended = true
    check()
    resolve({ code, signal, stdout: result.stdout, stderr: result.stderr, output: result.output })
  }))
  /** Resolves with the match once the output has it. */
  result.says = (pattern) => new Promise((resolve, reject) => {
    const waiter = () => {
      const match = result.output.match(pattern)
      if (!match && !ended) return
      waiters.delete(waiter)
      if (match) resolve(match)
      else reject(new Error(`The process ended without saying ${pattern}:\n${result.output}`))
    }
    waiters.add(waiter)
    waiter()
  })
  t.teardown(() => void child.kill('SIGKILL'))
  return result
}

export function node (t, args, options) {
  return launch(t, process.execPath, args, options)
}
