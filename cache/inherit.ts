// Lets child processes and worker threads find the cache. They inherit `--require fastify-async-init/cache`, and Node
// resolves that name from their working folder, where the package may not be. So the name is replaced with this file's
// path, in `process.execArgv` and NODE_OPTIONS.
import { syncBuiltinESMExports } from 'node:module'
import { pathToFileURL } from 'node:url'
import threads, { type WorkerOptions } from 'node:worker_threads'

const NAME = 'fastify-async-init/cache'
const IN_OPTIONS = /(?<=^|\s)(-r|--require|--import)(=|\s+)("?)fastify-async-init\/cache\3(?=\s|$)/g

const fileFor = (flag: string): string => flag === '--import' ? pathToFileURL(__filename).href : __filename

export function passFlagOn (): void {
  const { execArgv, env } = process
  let named = false
  execArgv.forEach((word, i) => {
    const flag = word === NAME ? execArgv[i - 1] : word.endsWith(`=${NAME}`) && word.slice(0, -NAME.length - 1)
    if (flag !== '-r' && flag !== '--require' && flag !== '--import') return
    execArgv[i] = word.slice(0, -NAME.length) + fileFor(flag)
    named = true
  })
  if (env.NODE_OPTIONS?.includes(NAME)) {
    env.NODE_OPTIONS = env.NODE_OPTIONS.replace(IN_OPTIONS, (_, flag: string, between: string) => {
      const file = fileFor(flag)
      return flag + between + (/[\s"\\]/.test(file) ? `"${file.replace(/["\\]/g, '\\$&')}"` : file)
    })
    named = true
  }
  if (named && !Object.isFrozen(Object.prototype)) passToWorkers([...execArgv])
}

/**
 * A Worker inherits the flags as Node parsed them at the start, and so misses the replacement. Once the working folder
 * has changed, this passes it `execArgv`, which also makes it read NODE_OPTIONS anew. See
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/worker.js
 */
function passToWorkers (execArgv: string[]): void {
  const cwd = process.cwd.bind(process)
  const start = attempt(cwd)
  threads.Worker = new Proxy(threads.Worker, {
    construct (Worker, args: [string, WorkerOptions?], target) {
      const [file, options] = args
      if (options?.execArgv || attempt(cwd) === start) return Reflect.construct(Worker, args, target) as object
      for (let flags = execArgv; ;) {
        try {
          return Reflect.construct(Worker, [file, { ...options, execArgv: flags }], target) as object
        } catch (error) {
          const { code, message } = error as NodeJS.ErrnoException
          const fewer = code === 'ERR_WORKER_INVALID_EXEC_ARGV' ? withoutRefused(flags, message) : flags
          if (fewer.length === flags.length) throw error
          flags = fewer
        }
      }
    }
  })
  syncBuiltinESMExports()
}

/** Drops the flags that ERR_WORKER_INVALID_EXEC_ARGV lists. A thread may not have those of the whole process. */
function withoutRefused (execArgv: string[], message: string): string[] {
  const refused = new Set(message.slice(message.indexOf(': ') + 2).split(', '))
  // The word after `--title` is its value.
  return execArgv.filter((word, i) => !refused.has(word) && (word.startsWith('-') || !refused.has(execArgv[i - 1]!)))
}

/** The working folder, or `undefined` if it has been removed. */
function attempt (cwd: () => string): string | undefined {
  try {
    return cwd()
  } catch {
    return undefined
  }
}
