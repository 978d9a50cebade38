// Turns the events of a boot and of a refresh into log lines.
import type { Boot } from '../boot.js'
import type { Spec } from '../define/spec.js'
import type { Setup } from '../host.js'
import { round, serialMs as sumOfInits } from '../report/build.js'
import { formatMs, listNames, messageOf, printable, quote } from '../support/text.js'
import type { State } from '../types.js'
import { cacheSummary } from './boot-cache.js'
import { isAbsent, isHeard, type Log, logError } from './logger.js'
import { say } from './say.js'

const PROGRESS_MS = 3000

const nameOf = ({ name }: { name: string }): string => name

export function logBoot (boot: Boot, setup: Setup): void {
  // Formatting a line that nobody reads would cost more than running an empty init.
  if (isAbsent(setup.log) || setup.settings.dryRun) return
  const { on } = boot.events
  const progress = setInterval(() => logProgress(boot, setup.log), PROGRESS_MS).unref()
  on('ready', ({ task }) => {
    if (!isHeard(setup.log, 'info')) return
    const durationMs = round(task.msIn('running'))
    const how = task.attempts === 0 ? 'overridden' : `ready after ${formatMs(durationMs)}`
    setup.log.info({ component: task.name, durationMs }, `${task.label} is ${how}`)
  })
  on('retry', ({ task, cause, delayMs }) => {
    const what = `${task.label} failed attempt ${task.attempts} and retries in ${formatMs(delayMs)}`
    const fields = { component: task.name, attempt: task.attempts, err: cause }
    logError(setup.log, 'warn', fields, `${what}: ${printable(messageOf(cause))}`)
  })
  on('failed', ({ task, error }) => {
    logError(setup.log, task.spec.optional ? 'warn' : 'error', { component: task.name, err: error }, error.message)
  })
  on('trouble', ({ error }) => logError(setup.log, 'error', { err: error }, error.message))
  on('health', ({ task, healthy, cause }) => {
    const { name: component, label } = task
    const { log } = setup
    if (healthy) log.info({ component }, `${label} is healthy again: its check passed`)
    else logError(log, 'warn', { component, err: cause }, `${label} is unhealthy: ${printable(messageOf(cause))}`)
  })
  on('refreshed', ({ roots, renewed, ms }) => {
    if (!isHeard(setup.log, 'info')) return
    const fields = { components: roots.map(nameOf), replaced: renewed.map(nameOf), durationMs: round(ms) }
    setup.log.info(fields, `Refreshed ${listNames(roots)} in ${formatMs(ms)}. New values: ${listNames(renewed)}`)
  })
  on('refresh-failed', ({ roots, error }) => {
    const message = `The refresh of ${listNames(roots)} has changed nothing: ${error.message}`
    const level = boot.state === 'ready' ? 'error' : 'warn'
    logError(setup.log, level, { components: roots.map(nameOf), err: error }, message)
  })
  on('prepared', ({ task, error }) => {
    if (!error) return
    const message = `After a refresh, ${quote(task.name)} is unhealthy: ${printable(messageOf(error.cause ?? error))}`
    logError(setup.log, task.spec.optional ? 'warn' : 'error', { component: task.name, err: error }, message)
  })
  on('state', ({ state }) => {
    clearInterval(progress)
    logState(boot, state, setup.log)
  })
}

function logState (boot: Boot, state: State, log: Log): void {
  if (state === 'failed') log.error(`Boot failed: ${boot.error!.message}`)
  if (state !== 'ready') return
  const totalMs = round(boot.span.endedAt! - boot.span.startedAt)
  const serialMs = round(sumOfInits(boot.runner.tasks))
  const line = `Initialized in ${formatMs(totalMs)}; one after another, the inits take ${formatMs(serialMs)}`
  const cache = cacheSummary()
  log.info({ totalMs, serialMs }, cache ? `${line}. Boot cache: ${printable(cache)}` : line)
}

function logProgress (boot: Boot, log: Log): void {
  const done = boot.runner.tasks.filter((task) => task.settled)
  const running = boot.runner.tasks.filter((task) => task.state === 'running')
  const waiting = boot.runner.tasks.filter((task) => !task.settled && task.state !== 'running')
  if (running.length + waiting.length === 0) return
  log.info({ done: done.length, running: running.length, waiting: waiting.length },
    `Still starting. Done: ${listNames(done)}. Running: ${listNames(running)}. Waiting: ${listNames(waiting)}`)
}

/** The definitions that have been warned of. Each gets one warning, however many scopes use it. */
const warned = new WeakSet<Spec>()

export function warnOfIgnoredMethods (boot: Boot, setup: Setup): void {
  boot.events.on('added', ({ tasks }) => tasks.forEach(({ spec, label }) => {
    if (!spec.ignored || warned.has(spec)) return
    warned.add(spec)
    const fields = spec.ignored.map((name) => `${name}: definition.${name}`).join(', ')
    say(setup.log, 'warn',
      `${label} only inherits ${spec.ignored.map(quote).join(' and ')}, which is therefore not called. `
      + `To have it called, pass it as a field of the definition itself: Object.assign(definition, { ${fields} })`)
  }))
}
