// Puts a scope's readiness, the probes' responses and the probe port together.
import type { Boot } from '../boot.js'
import type { Setup } from '../host.js'
import { type Answer, answerer } from './answers.js'
import { ProbeListener } from './listener.js'
import { Readiness } from './readiness.js'

/** A scope's probes: what they answer, and their own port. */
export class Probes {
  readonly readiness: Readiness
  readonly answer: Answer
  readonly #listener: ProbeListener
  #opened: Promise<void> | undefined
  #closed = false

  constructor (private readonly boot: Boot, setup: Setup) {
    this.readiness = new Readiness(boot, setup)
    this.answer = answerer(boot, this.readiness, setup)
    this.#listener = new ProbeListener(setup, this.answer)
  }

  get address (): string | undefined {
    return this.#listener.address
  }

  /** Opens the port, once. A failure fails the boot. */
  readonly open = async (): Promise<void> => {
    if (!this.#closed) await (this.#opened ??= this.#listener.open().catch((error) => this.boot.fail(error)))
  }

  /** Closes the probe port. Returns `undefined` if it was never opened. */
  close (): Promise<void> | undefined {
    this.#closed = true
    return this.#opened?.then(() => this.#listener.close())
  }
}
