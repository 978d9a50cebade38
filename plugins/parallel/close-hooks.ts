// Closes what an early member opened, even if the boot fails before its turn. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { kWrapped } from '../../src/hosting.js'
import { dispose } from '../../src/support/dispose.js'
import { whenDone } from '../../src/support/promises.js'
import type { CloseHook } from '../lifecycle.js'
import type { Journal } from './journal.js'

type RunOnce = () => Promise<unknown>

/** A member's `onClose` hooks. Each runs once: in the rollback of a failed boot, or else when Fastify closes. */
export class CloseHooks {
  readonly #closers: RunOnce[] = []

  constructor (
    private readonly journal: Journal,
    private readonly instance: FastifyInstance,
    private readonly onError: (cause: unknown) => void
  ) {}

  /** Takes over a hook, or a disposable, and returns the run-once wrapper that Fastify gets in its place. */
  readonly adopt = (hook: unknown, instance: FastifyInstance): CloseHook => {
    let called = false
    const closer = async (): Promise<unknown> => {
      if (called) return
      called = true
      if (typeof hook !== 'function') return dispose(hook)
      return whenDone(hook.length >= 2, (done) => hook.call(instance, instance, done))
    }
    this.#closers.push(closer)
    return Object.assign(closer, { [kWrapped]: hook })
  }

  /** Runs the hooks in reverse order, including those still in the journal. With `together`, they run concurrently. */
  async run (together = false): Promise<void> {
    for (const { method, args } of this.journal.takeCalls()) {
      const hook = method === 'addHook' ? args[0] : method
      if (hook === 'onClose') this.adopt(args.at(-1), this.instance)
    }
    for (const closer of this.#closers.splice(0).reverse()) {
      const closed = closer().catch(this.onError)
      if (!together) await closed
    }
  }
}
