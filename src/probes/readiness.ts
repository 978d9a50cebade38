// Decides whether the process should get traffic.
import { channel } from 'node:diagnostics_channel'
import type { Boot } from '../boot.js'
import type { Setup } from '../host.js'
import type { Health } from '../types.js'

const changes = channel('fastify-async-init:health')

/** The one source for `/ready`, for `health()` and for the diagnostics channel `fastify-async-init:health`. */
export class Readiness {
  /** A digest of the last published snapshot, without the times, so that only real changes are published. */
  #published: string | undefined

  constructor (private readonly boot: Boot, private readonly setup: Setup) {
    boot.events.on('readiness', () => this.#publish())
  }

  /** `accepting` is false while the main port is closed. */
  status (accepting = true): Health['status'] {
    const { boot } = this
    if (boot.state !== 'ready') return boot.state
    if (!accepting) return 'starting'
    if (!boot.health.healthy) return 'unhealthy'
    return this.setup.host.traffic?.overloaded ? 'overloaded' : 'ready'
  }

  health (accepting = true): Health {
    const status = this.status(accepting)
    return { ready: status === 'ready', status, components: this.boot.health.components() }
  }

  #publish (): void {
    if (!changes.hasSubscribers) return void (this.#published = undefined)
    const health = this.health()
    const essence = [health.status, ...health.components.map((each) => [each.healthy, 'error' in each])].join()
    if (essence === this.#published) return
    this.#published = essence
    changes.publish(health)
  }
}
