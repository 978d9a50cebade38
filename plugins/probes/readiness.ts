import { channel } from 'node:diagnostics_channel'
import type { Boot } from '../../src/boot.js'
import type { Health } from '../../src/types.js'
import type { Pressure } from '../pressure.js'

const changes = channel('fastify-async-init:health')

/** Whether the app should get traffic: what `/ready` answers, `health()` returns and the channel publishes. */
export class Readiness {
  /** The last published snapshot, less what varies from one check to the next. */
  #published: string | undefined

  constructor (private readonly boot: Boot, private readonly pressure: Pressure) {
    const publish = (): void => this.#publish()
    boot.events.on('state', publish)
    boot.events.on('readiness', publish)
  }

  /** `accepting` is false while the main port is closed. */
  status (accepting = true): Health['status'] {
    const { boot } = this
    if (boot.state !== 'ready') return boot.state
    if (!accepting) return 'starting'
    if (!boot.health.healthy) return 'unhealthy'
    return this.pressure.blocksReadiness() ? 'overloaded' : 'ready'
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
