// Detects calls whose author is ambiguous. A call on a real instance in an early member's async context counts as that
// member's. But the plugin that Fastify is loading has the same instance, and if both use one client, that client may
// run the loading plugin's callback in the member's context. Terms: see group.ts.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { CodedError } from '../../src/errors.js'
import { closedOverWarning, whoseCallError } from './early-read.js'
import type { Member } from './member.js'
import type { Key } from './methods.js'

/** A call that may be either that of `loading`, the member on turn, or that of the early member `later`. */
interface Call { method: Key, loading: Member, later: Member }

/** Warns of each member that makes such a call, and finds the cases in which the guess was provably wrong. */
export class DoubtfulCalls {
  /** The doubtful call that was last made in the current async context. */
  readonly #call = new AsyncLocalStorage<Call>()
  readonly #warnedOf = new Set<Member>()

  constructor (private readonly warn: (message: string) => void) {}

  note (method: Key, loading: Member, later: Member): void {
    this.#call.enterWith({ method, loading, later })
    if (this.#warnedOf.has(later)) return
    this.#warnedOf.add(later)
    this.warn(closedOverWarning(method, loading, later))
  }

  /**
   * Returns an error if the callback that made a doubtful call went on to end the turn by calling `done`. That shows
   * that the call was the loading plugin's.
   */
  endTurn (member: Member): CodedError | undefined {
    if (this.#warnedOf.size === 0) return undefined
    const call = this.#call.getStore()
    // On Node 20 an enabled store slows every promise.
    this.#call.disable()
    return call?.loading === member ? whoseCallError(call.method, member, call.later) : undefined
  }
}
