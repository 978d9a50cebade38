// A call on a real instance in an early member's async context is taken for that member's. But a plugin that Fastify
// is loading has that instance too, and a client that both use may run its callback there. Terms: see group.ts.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { CodedError } from '../../src/errors.js'
import { closedOverWarning, whoseCallError } from './early-read.js'
import type { Member } from './member.js'
import type { Key } from './methods.js'

interface Call { method: Key, loading: Member, later: Member }

/** The calls whose place is in doubt for that reason. */
export class DoubtfulCalls {
  /** The call from whose callback the running code descends. */
  readonly #call = new AsyncLocalStorage<Call>()
  readonly #warnedOf = new Set<Member>()

  constructor (private readonly warn: (message: string) => void) {}

  note (method: Key, loading: Member, later: Member): void {
    this.#call.enterWith({ method, loading, later })
    if (this.#warnedOf.has(later)) return
    this.#warnedOf.add(later)
    this.warn(closedOverWarning(method, loading, later))
  }

  /** Returns an error if the callback that made such a call has also ended the turn, by calling the plugin's `done`. */
  endTurn (member: Member): CodedError | undefined {
    if (this.#warnedOf.size === 0) return undefined
    const call = this.#call.getStore()
    // On Node 20 an enabled store slows every promise.
    this.#call.disable()
    return call?.loading === member ? whoseCallError(call.method, member, call.later) : undefined
  }
}
