import { Cleanups } from './cleanups.js'

/**
 * One value of a component, from `create` or the init that made it to its `close`. A component has one, until a
 * refresh makes the next: the pool with the old password and the pool with the new one are two generations.
 */
export class Generation {
  /** `pending`: a refresh has made it, and has not switched. `retired`: a refresh has replaced it. */
  stage: 'pending' | 'current' | 'retired' = 'current'
  /** An init has succeeded with it. One from `create` exists before that. */
  initialized = false
  /** Its `start` has thrown, or its `loop` has ended too soon. */
  failed = false
  /** A refresh has switched to it, and its `start` has yet to return. */
  awaitsStart = false
  /** While its `start` runs: the promise of the end, and until when draining waits for that. */
  starting: { ended: Promise<void>, limit: number } | undefined
  /** `stop` aborts the loop's signal. `ended` never rejects. */
  loop: { stop: () => void, ended: Promise<void> } | undefined
  drained = false
  closed = false
  /** Once it is retired: the values of `dependsOn` that it was running with, which its loop goes on seeing. */
  deps: readonly unknown[] | undefined
  /** Retired generations of other components that may still use it. Each promise resolves when one has closed. */
  users: Set<Promise<void>> | undefined

  constructor (readonly value: unknown, readonly cleanups = new Cleanups()) {}

  /** It can go on serving as it is. */
  get sound (): boolean {
    return this.initialized && !this.failed
  }
}
