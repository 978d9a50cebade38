// Reports abandoned and failed background work, which no caller awaits. It uses stderr if the logger is silent.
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
  // With the option `shutdown`, the app now shuts down and logs the reason itself.
  on('stopped', ({ error }) => setup.settings.shutdown ?? say(setup.log, 'error',
    `${error.message}. The readiness and liveness probes now fail. The option "shutdown" would end the process`, error))

  // This uses the console, since a logger that writes asynchronously loses lines during 'exit'.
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
