// Says what was given up or has failed where no caller would hear of it, whatever the app's logger is set to.
import type { FastifyBaseLogger } from 'fastify'
import type { Boot } from '../src/boot.js'
import { ignore } from '../src/support/promises.js'
import { listNames, messageOf, printable } from '../src/support/text.js'
import { listenOnProcess } from './process-events.js'
import { say } from './say.js'

export function warnOfLostWork (boot: Boot, log: FastifyBaseLogger): void {
  const { on } = boot.events
  on('abandoned', ({ message }) => say(log, 'warn', message))
  on('work-failed', ({ work, cause }) => say(log, 'error', `The ${work} failed: ${printable(messageOf(cause))}`, cause))

  // It is too late for the logger then.
  function onExit (code: number): void {
    const cut = boot.uninterruptible()
    if (cut.length === 0) return
    console.error(`The process ended under the uninterruptible init of ${listNames(cut)}. `
      + 'Catch errors, and await app.close() before exiting')
    if (code === 0) process.exitCode = 1
  }
  let stopListening = ignore
  const unsettled = new Set<unknown>()
  on('added', ({ tasks }) => {
    const before = unsettled.size
    for (const task of tasks) if (task.spec.interruptible === false) unsettled.add(task)
    if (before === 0 && unsettled.size > 0) stopListening = listenOnProcess('exit', onExit)
  })
  const forget = ({ task }: { task: unknown }): unknown =>
    unsettled.delete(task) && unsettled.size === 0 && stopListening()
  on('ready', forget)
  on('failed', forget)
  on('aborted', forget)
}
