import type { FastifyBaseLogger } from 'fastify'
import type { Boot } from '../src/boot.js'
import type { State } from '../src/events.js'
import { round } from '../src/report.js'
import type { Task } from '../src/task.js'
import { formatMs, listNames, messageOf, printable } from '../src/text.js'

const PROGRESS_MS = 3000

export function logBoot (boot: Boot, log: FastifyBaseLogger): void {
  const progress = setInterval(() => logProgress(boot.tasks, log), PROGRESS_MS).unref()
  boot.on((event) => {
    switch (event.type) {
      case 'ready': {
        const { task } = event
        const durationMs = round(task.msIn('running'))
        const how = task.attempts === 0 ? 'overridden' : `ready after ${formatMs(durationMs)}`
        return log.info({ component: task.name, durationMs }, `${task.label} is ${how}`)
      }
      case 'retry': {
        const { task, cause, delayMs } = event
        return log.warn({ component: task.name, attempt: task.attempts, err: cause },
          `${task.label} failed attempt ${task.attempts} and retries in ${formatMs(delayMs)}: ${printable(messageOf(cause))}`)
      }
      case 'failed': {
        const { task, error } = event
        return log[task.spec.optional ? 'warn' : 'error']({ component: task.name, err: error }, error.message)
      }
      case 'trouble':
        return log.error({ err: event.error }, event.error.message)
      case 'health': {
        const { task, cause } = event
        if (event.healthy) return log.info({ component: task.name }, `${task.label} is healthy again: its check passed`)
        return log.warn({ component: task.name, err: cause }, `${task.label} is unhealthy: ${printable(messageOf(cause))}`)
      }
      case 'state':
        clearInterval(progress)
        return logState(boot, event.state, log)
    }
  })
}

function logState (boot: Boot, state: State, log: FastifyBaseLogger): void {
  if (state === 'failed') log.error(`Boot failed: ${boot.error!.message}`)
  if (state !== 'ready') return
  const { totalMs, serialMs } = boot.times
  log.info({ totalMs, serialMs }, `Initialized in ${formatMs(totalMs)}; one after another, the inits take ${formatMs(serialMs)}`)
}

function logProgress (tasks: readonly Task[], log: FastifyBaseLogger): void {
  const done = tasks.filter((task) => task.settled)
  if (done.length === tasks.length) return
  const running = tasks.filter((task) => task.state === 'running')
  const waiting = tasks.filter((task) => !task.settled && task.state !== 'running')
  log.info({ done: done.length, running: running.length, waiting: waiting.length },
    `Still starting. Done: ${listNames(done)}. Running: ${listNames(running)}. Waiting: ${listNames(waiting)}`)
}
