// Roles let the engine run tasks that are not components, such as a plugin in a parallel group, without knowing them.
import type { ReportEntry } from '../types.js'

/** How the engine treats a task. Components have `COMPONENT`, and a host gives its own tasks another role. */
export interface Role {
  /** The `kind` of the task in reports and traces. */
  kind: ReportEntry['kind']
  /** The task has a value that others may use, and so appears in `health()` and can be overridden. */
  hasValue: boolean
  /** Several tasks may have the same name. The later ones get a number, as in "auth #2". */
  sharesName: boolean
  /** The task's `timeout` goes on running while it waits for another task. */
  timesWaits: boolean
  /** The task's `timeout` also counts the time for which the host's loading blocks the event loop. */
  timesLoading: boolean
  /** The host loads nothing further until the task has ended, so it delays every task that is added later. */
  holdsLoading: boolean
  /** The task may call `wait()` for the whole boot without awaiting it, so that call is not refused as a deadlock. */
  mayWatchBoot: boolean
  /** Phrases for messages about the task. `COMPONENT` shows an example of each. */
  words: {
    /** The word before the task's name, as in `Component "db"`. */
    noun: string
    /** The name of its time limit, as in "did not finish within its timeout". */
    limit: string
    /** Completes "is still ...", in the warning that closing goes on without the task. */
    running: string
    /** The advice at the end of that warning. */
    remedy: string
  }
}

export const COMPONENT: Role = {
  kind: 'component',
  hasValue: true,
  sharesName: false,
  timesWaits: true,
  timesLoading: false,
  holdsLoading: false,
  mayWatchBoot: false,
  words: {
    noun: 'Component',
    limit: 'its timeout',
    running: 'running its init',
    remedy: 'Have the init stop when its signal aborts, or set "interruptible: false" if it must finish'
  }
}
