import type { ReportEntry } from '../types.js'

/** How the engine treats a task. Components have `COMPONENT`, and a host gives its own tasks another role. */
export interface Role {
  /** What reports and traces call it. */
  kind: ReportEntry['kind']
  /** It has a value that others may use, and so appears in `health()` and can be overridden. */
  hasValue: boolean
  /** Another task may have its name. It then gets a number, as in "auth #2". */
  sharesName: boolean
  /** Its `timeout` goes on running while it waits for another task. */
  timesWaits: boolean
  /** Its `timeout` also counts the time for which the host's loading blocks the event loop. */
  timesLoading: boolean
  /** The host loads nothing further until it has ended, so it delays every task that is added later. */
  holdsLoading: boolean
  /** It may call `wait()` for the whole boot and go on without awaiting that, so the call is no deadlock. */
  mayWatchBoot: boolean
  words: {
    /** Stands before its name. */
    noun: string
    /** Its time limit. */
    limit: string
    /** What it does while it has not ended, and what keeps closing from going on without it. */
    running: string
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
