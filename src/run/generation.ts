// The lifecycle of one value of a component.
import { Cleanups } from './cleanups.js'

/**
 * One value of a component, from `create` or the init that made it to its `close`. A component has one, until a
 * refresh makes the next: the pool with the old password and the pool with the new one are two generations.
 */
export class Generation {
  /** `pending`: a refresh has made it, but has not switched to it yet. `retired`: a refresh has replaced it. */
  stage: 'pending' | 'current' | 'retired' = 'current'
  /** An init has succeeded for this value. A value from `create` exists before that. */
  initialized = false
  /** The value's `start` has thrown, or its `loop` has ended too soon. */
  failed = false
  /** A refresh has switched to this value, and its `start` has yet to return. */
  awaitsStart = false
  /** Set while `start` runs. `ended` resolves when it returns, and `limit` is the time until which draining waits. */
  starting: { ended: Promise<void>, limit: number } | undefined
  /** Set once `loop` has been called. `stop` aborts the loop's signal, and `ended` never rejects. */
  loop: { stop: () => void, ended: Promise<void> } | undefined
  drained = false
  closed = false
  /** Set on retirement: the values of `dependsOn` until then. The old loop goes on seeing these, not the new ones. */
  deps: readonly unknown[] | undefined
  /**
   * One promise for each retired value of a dependent that may still use this one. It resolves when that has closed.
   */
  users: Set<Promise<void>> | undefined

  constructor (readonly value: unknown, readonly cleanups = new Cleanups()) {}

  /** The value is initialized and has not failed, so it can go on serving. */
  get sound (): boolean {
    return this.initialized && !this.failed
  }
}
