// Says what was given up or has failed where no caller would hear of it, whatever the logger is set to.
import type { Boot } from '../boot.js'
import type { Setup } from '../host.js'
import type { Task } from '../run/task.js'
import { ignore } from '../support/promises.js'
import { listNames, messageOf, printable } from '../support/text.js'
import { listenOnProcess } from '../shutdown/process-events.js'
import { say } from './say.js'

export function warnOfLostWork (boot: Boot, setup: Setup): void {
  const { on } = boot.events
  on('abandoned', ({ message }) => say(setup.log, 'warn', message))
  on('work-failed', ({ work, cause }) => {
    say(setup.log, 'error', `The ${work} failed: ${printable(messageOf(cause))}`, cause)
  })
  // With `shutdown`, the shutdown that follows gives the reason.
  on('stopped', ({ error }) => setup.settings.shutdown ?? say(setup.log, 'error',
    `${error.message}. The readiness and liveness probes now fail. The option "shutdown" would end the process`, error))

  // It is too late for the logger then.
  function onExit (code: number): void {
    const cut = boot.uninterruptible
    if (cut.length === 0) return
    console.error(`The process ended under the uninterruptible init of ${listNames(cut)}. `
      + `Catch errors, and await ${setup.host.name}.close() before exiting`)
    if (code === 0) process.exitCode = 1
  }
  let stopListening = ignore
  const unsettled = new Set<unknown>()
  function note (tasks: readonly Task[]): void {
    const before = unsettled.size
    for (const task of tasks) if (task.spec.interruptible === false) unsettled.add(task)
    if (before === 0 && unsettled.size > 0) stopListening = listenOnProcess('exit', onExit)
  }
  on('added', ({ tasks }) => note(tasks))
  on('rerun', ({ task }) => note([task]))
  const forget = ({ task }: { task: unknown }): unknown =>
    unsettled.delete(task) && unsettled.size === 0 && stopListening()
  on('ready', forget)
  on('failed', forget)
  on('aborted', forget)
  on('reran', forget)
}
