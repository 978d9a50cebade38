import type { Boot } from './boot.js'
import { ROLLBACK_MS } from './close/closer.js'
import type { Spec } from './define/spec.js'
import { hasCode } from './errors.js'
import type { Engine, Host, Setup } from './host.js'
import type { Log } from './log/logger.js'
import { stderrLog } from './log/stand-ins.js'
import { type Resolvers, withResolvers, endsWithin, ignore } from './support/promises.js'

/** The host of a scope that no app has taken: there are no requests, and nothing to close but the components. */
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

  /** The program has said what the scope is for: it runs it or waits for it, or an app has had it. */
  decide (): void {
    this.#undecided?.resolve()
    this.#undecided = undefined
  }

  noteWait (): void {
    this.decide()
    this.boot.seal()
  }

  /** Whoever gets the rejection is likely to exit, so `afterClose` comes before it. */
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
    // A scope for tests is never sealed, so closing it aborts its boot. Only a real failure has listed these errors.
    const { failure } = boot.closer
    if (failure && (!boot.error || hasCode(boot.error, 'CLOSED'))) throw failure
  }
}
