import type { FastifyBaseLogger } from 'fastify'
import type { Boot } from '../src/boot.js'
import { round } from '../src/report/build.js'
import { formatMs, listNames, messageOf, printable } from '../src/support/text.js'
import type { State } from '../src/types.js'
import { cacheSummary } from './boot-cache.js'
import { isDryRun } from './dry-run.js'

const PROGRESS_MS = 3000

/** Tells whether the app has no logger. Fastify's substitute has no level, and is its own child. */
export function isAbsent (log: FastifyBaseLogger): boolean {
  return log.level === undefined && log.child({}) === log
}

/** Logs an error of the app's. pino marks each error that it serializes, and so throws for one that is frozen. */
export function logError (
  log: FastifyBaseLogger, level: 'warn' | 'error', fields: { err: unknown } & Record<string, unknown>, message: string
): void {
  try {
    log[level](fields, message)
  } catch {
    const { code, stack } = Object(fields.err) as NodeJS.ErrnoException
    log[level]({ ...fields, err: { message: messageOf(fields.err), code, stack } }, message)
  }
}

export function logBoot (boot: Boot, log: FastifyBaseLogger): void {
  // Formatting a line that nobody reads would cost more than running an empty init.
  if (isAbsent(log) || isDryRun()) return
  const { on } = boot.events
  const progress = setInterval(() => logProgress(boot, log), PROGRESS_MS).unref()
  on('ready', ({ task }) => {
    const durationMs = round(task.msIn('running'))
    const how = task.attempts === 0 ? 'overridden' : `ready after ${formatMs(durationMs)}`
    log.info({ component: task.name, durationMs }, `${task.label} is ${how}`)
  })
  on('retry', ({ task, cause, delayMs }) => {
    const what = `${task.label} failed attempt ${task.attempts} and retries in ${formatMs(delayMs)}`
    const fields = { component: task.name, attempt: task.attempts, err: cause }
    logError(log, 'warn', fields, `${what}: ${printable(messageOf(cause))}`)
  })
  on('failed', ({ task, error }) => {
    logError(log, task.spec.optional ? 'warn' : 'error', { component: task.name, err: error }, error.message)
  })
  on('trouble', ({ error }) => logError(log, 'error', { err: error }, error.message))
  on('health', ({ task, healthy, cause }) => {
    const { name: component, label } = task
    if (healthy) log.info({ component }, `${label} is healthy again: its check passed`)
    else logError(log, 'warn', { component, err: cause }, `${label} is unhealthy: ${printable(messageOf(cause))}`)
  })
  on('state', ({ state }) => {
    clearInterval(progress)
    logState(boot, state, log)
  })
}

function logState (boot: Boot, state: State, log: FastifyBaseLogger): void {
  if (state === 'failed') log.error(`Boot failed: ${boot.error!.message}`)
  if (state !== 'ready') return
  const { totalMs, serialMs } = boot.times
  const line = `Initialized in ${formatMs(totalMs)}; one after another, the inits take ${formatMs(serialMs)}`
  const cache = cacheSummary()
  log.info({ totalMs, serialMs }, cache ? `${line}. Boot cache: ${printable(cache)}` : line)
}

function logProgress (boot: Boot, log: FastifyBaseLogger): void {
  const done = boot.tasks.filter((task) => task.settled)
  const running = boot.tasks.filter((task) => task.state === 'running')
  const waiting = boot.tasks.filter((task) => !task.settled && task.state !== 'running')
  if (running.length + waiting.length === 0) return
  log.info({ done: done.length, running: running.length, waiting: waiting.length },
    `Still starting. Done: ${listNames(done)}. Running: ${listNames(running)}. Waiting: ${listNames(waiting)}`)
}
