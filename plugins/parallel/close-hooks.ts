import type { FastifyInstance } from 'fastify'
import { whenDone } from '../../src/promises.js'
import { dispose } from '../../src/teardown.js'
import type { CloseHook } from '../host.js'
import type { StandIn } from './stand-in.js'

type Closer = () => Promise<unknown>

/** A member's `onClose` hooks. Each runs once: in the rollback of a failed boot, or else when Fastify closes. */
export class CloseHooks {
  readonly #closers: Closer[] = []

  constructor (private readonly standIn: StandIn, private readonly onError: (cause: unknown) => void) {}

  readonly adopt = (hook: unknown, instance: FastifyInstance): CloseHook => {
    let called = false
    const closer = async (): Promise<unknown> => {
      if (called) return
      called = true
      return typeof hook === 'function' ? whenDone(hook.length >= 2, (done) => hook.call(instance, instance, done)) : dispose(hook)
    }
    this.#closers.push(closer)
    return closer
  }

  /** Runs them, held ones included, last first. With `together`, none waits for another. */
  async run (together = false): Promise<void> {
    for (const { method, args } of this.standIn.held.splice(0)) {
      if (method === 'onClose' || (method === 'addHook' && args[0] === 'onClose')) this.adopt(args.at(-1), this.standIn.instance)
    }
    for (const closer of this.#closers.splice(0).reverse()) {
      const closed = closer().catch(this.onError)
      if (!together) await closed
    }
  }
}
