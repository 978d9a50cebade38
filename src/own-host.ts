import type { Boot } from './boot.js'
import { hasCode } from './errors.js'
import type { Engine, Host, Setup } from './host.js'
import type { Log } from './log/logger.js'
import { stderrLog } from './log/stand-ins.js'
import type { Spec } from './define/spec.js'
import { deferred, ignore } from './support/promises.js'

/** The host of a scope that no app has taken: there are no requests, and nothing to close but the components. */
export class OwnHost implements Host {
  readonly name = 'scope'
  readonly scopeName = 'scope'
  readonly lastStep = 'the opening of the probe port'
  readonly log: Log
  readonly app = undefined
  readonly beforeServing: (() => Promise<void>)[] = []
  readonly beforeClosing = []
  readonly vet = ignore
  readonly #closed = deferred()
  #closing: Promise<void> | undefined

  constructor (private readonly engine: Engine, private readonly boot: Boot, setup: Setup) {
    this.log = stderrLog(() => setup.host === this ? undefined : setup.host.log)
  }

  get closed (): Promise<void> {
    return this.#closed.promise
  }

  add (spec: Spec): void {
    this.boot.add([spec])
  }

  owns (value: unknown): boolean {
    return value === this.engine.scope
  }

  async loaded (): Promise<void> {}

  close (): Promise<void> {
    void this.engine.noteClose()
    return this.#closing ??= this.#close()
  }

  async #close (): Promise<void> {
    const { engine, boot } = this
    await engine.close().catch(ignore)
    this.#closed.resolve()
    // A scope for tests is never sealed, so closing it aborts its boot. Only a real failure has listed these errors.
    const { failure } = boot.closer
    if (failure && (!boot.error || hasCode(boot.error, 'CLOSED'))) throw failure
  }
}
