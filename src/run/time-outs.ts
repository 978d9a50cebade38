// The timer of `startupTimeout`, and the errors for it and for a component's `timeout`.
import { type CodedError, errors } from '../errors.js'
import { listNames, messageOf, printable, quote } from '../support/text.js'
import { blockedBy } from './graph.js'
import type { Task, TaskInfo } from './task.js'

const MOST_ERRORS = 5

export function attemptTimeOutError (task: Task, all: readonly Task[]): CodedError {
  const limit = task.spec.role.words.limit
  const running = listNames(all.filter((each) => each.attempt))
  return errors.timeout(task.label, limit, task.spec.timeout!, running, listNames(blockedBy(task)), lastErrors([task]))
}

/** The timer of `startupTimeout`. It is armed only while there is work, so that an idle app lets the process exit. */
export class Deadline {
  readonly at: number
  #timer: NodeJS.Timeout | undefined

  constructor (ms: number, private readonly onPassed: () => void) {
    this.at = performance.now() + ms
  }

  arm (): void {
    if (this.at !== Infinity) this.#timer ??= setTimeout(this.onPassed, Math.max(this.at - performance.now(), 0))
  }

  disarm (): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
  }
}

/** If the inits have ended, `lastStep` names what is still running instead, such as "warmUp". */
export function bootTimeOutError (limit: string, pending: readonly Task[], lastStep: string | undefined): CodedError {
  const [running, waiting] = runningAndWaiting(pending)
  return errors.startupTimeout(limit, lastStep ?? running, waiting, lastErrors(pending))
}

export function refreshTimeOutError (ms: number, pending: readonly Task[]): CodedError {
  return errors.refreshTimeout(ms, ...runningAndWaiting(pending), lastErrors(pending))
}

/** The names of the tasks whose init has begun, and those of the others. */
function runningAndWaiting (pending: readonly Task[]): [string, string] {
  const namesOf = (begun: boolean): string => listNames(pending.filter((task) => (task.attempts > 0) === begun))
  return [namesOf(true), namesOf(false)]
}

/** A sentence for each of the first few tasks whose init has thrown before, since that is often why time ran out. */
export function lastErrors (tasks: readonly TaskInfo[]): string {
  return tasks.filter((task) => task.failure).slice(0, MOST_ERRORS)
    .map(({ name, failure }) => `. The last error of ${quote(name)}: ${printable(messageOf(failure!.cause))}`).join('')
}
