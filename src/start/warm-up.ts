// Runs the user's `warmUp` option.
import { leaveBehind, type Releasing } from '../close/release.js'
import { endsWithin, ignore } from '../support/promises.js'

/**
 * One call of `warmUp`. As with an init, its signal is aborted only while it runs, and it then gets a moment to end.
 */
export class WarmUp {
  running = false
  readonly #controller = new AbortController()
  #ended: Promise<unknown> | undefined

  constructor (private readonly releasing: Releasing) {}

  run (): Promise<void> {
    const { settings, scope } = this.releasing.setup
    this.running = true
    const run = async (): Promise<void> => {
      try {
        await settings.warmUp!(scope, { signal: this.#controller.signal })
      } finally {
        this.running = false
      }
    }
    const result = run()
    this.#ended = result.catch(ignore)
    return result
  }

  abort (reason: Error): void {
    if (this.running) this.#controller.abort(reason)
  }

  /** Waits up to `ms` for a running warm-up, and warns if it has not ended by then. */
  async endWithin (ms: number): Promise<void> {
    if (await endsWithin(ms, this.#ended!)) return
    leaveBehind('warmUp is still running', 'Have it stop when its signal aborts', this.releasing)
  }
}
