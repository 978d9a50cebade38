// The groups that are loading in one app. There are several when a member contains a group. Terms: see group.ts.
import { AsyncResource } from 'node:async_hooks'
import type { FastifyInstance } from 'fastify'
import type { Engine } from '../../src/hosting.js'
import type { Instances } from './instances.js'
import { Member } from './member.js'
import type { Key, Method } from './methods.js'
import type { Roster } from './roster.js'

export class LoadingGroups {
  /** Outermost first. */
  rosters: readonly Roster[] = []
  /** The async context in which Fastify loaded the first group. It belongs to no member. */
  readonly context = new AsyncResource('fastify-async-init')
  #ignoresActor = false

  constructor (readonly instances: Instances, readonly engine: Engine) {}

  /** The early member in whose async context the code runs, unless Fastify is loading plugins on its behalf. */
  get actor (): Member | undefined {
    const owner = this.#watching && !this.#ignoresActor ? this.engine.caller?.owner : undefined
    return owner instanceof Member && (owner.recordsCalls || owner.stage === 'parked') ? owner : undefined
  }

  /**
   * Runs `use` with no actor. For a member that uses a real instance on its turn, perhaps from a callback that runs in
   * a later member's async context.
   */
  withoutActor<T> (use: () => T): T {
    const outer = this.#ignoresActor
    this.#ignoresActor = true
    try {
      return use()
    } finally {
      this.#ignoresActor = outer
    }
  }

  /** Makes a registering call on a real instance, and tells the rosters. */
  apply (app: FastifyInstance, name: Key, method: Method, args: unknown[], direct: boolean): unknown {
    if (!this.#watching) return method.apply(app, args)
    const call = this.rosters.reduce(
      (next, roster) => () => roster.onCall(app, name, args, next, direct),
      (): unknown => method.apply(app, args)
    )
    return this.instances.bypass(call)
  }

  get #watching (): boolean {
    return this.instances.mode === 'open' && this.rosters.length > 0
  }
}
