// The default host, for a scope that runs without a Fastify app.
import type { Boot } from './boot.js'
import { ROLLBACK_MS } from './close/closer.js'
import type { Spec } from './define/spec.js'
import { hasCode } from './errors.js'
import type { Engine, Host, Setup } from './host.js'
import type { Log } from './log/logger.js'
import { stderrLog } from './log/fallback-loggers.js'
import { type Resolvers, withResolvers, endsWithin, ignore } from './support/promises.js'

/** Hosts a scope that no app has adopted. There are no requests, and nothing to close but the components. */
export class OwnHost implements Host {
  readonly name = 'scope'
  readonly words = { scope: 'scope', lastStep: 'the probe port', whenToAdd: 'before wait() or run()' }
  readonly log: Log
  readonly app = undefined
  readonly beforeServing: (() => Promise<void>)[] = []
  readonly beforeClosing = []
  readonly vet = ignore
  readonly #closed = withResolvers()
  #undecided: Resolvers<void> | undefined = withResolvers()
  #closing: Promise<void> | undefined

  constructor (private readonly engine: Engine, private readonly boot: Boot, private readonly setup: Setup) {
    this.log = stderrLog(() => setup.host === this ? undefined : setup.host.log)
  }

  get closed (): Promise<void> {
    return this.#closed.promise
  }

  get undecided (): Promise<void> | undefined {
    return this.#undecided?.promise
  }

  /** Resolves `undecided`: the program has called `run()` or `wait()`, or an app has adopted the scope and closed. */
  decide (): void {
    this.#undecided?.resolve()
    this.#undecided = undefined
  }

  noteWait (): void {
    this.decide()
    this.boot.seal()
  }

  /** Runs `afterClose` before the failed boot rejects, since whoever gets the rejection is likely to exit. */
  afterRollBack (): Promise<unknown> | undefined {
    if (!this.setup.settings.afterClose) return undefined
    return endsWithin(ROLLBACK_MS, this.boot.state === 'failed' ? this.engine.finish() : this.closed)
  }

  add (spec: Spec): void {
    this.boot.add([spec])
  }

  owns (): boolean {
    return false
  }

  async loaded (): Promise<void> {}

  close (): Promise<void> {
    void this.engine.noteClose()
    return this.#closing ??= this.#close()
  }

  async #close (): Promise<void> {
    const { engine, boot } = this
    await engine.close().catch(ignore)
    await engine.finish()
    this.#closed.resolve()
    // A later call, as from `await using` after run(), does not repeat the error.
    this.#closing = this.closed
    // A scope in a test is often never sealed, so closing it aborts its boot with CLOSED, and an error of closing is
    // thrown here. After a real failure it is not, since `BootError.errors` lists it already.
    const { failure } = boot.closer
    if (failure && (!boot.error || hasCode(boot.error, 'CLOSED'))) throw failure
  }
}
