import type { Emit } from '../events.js'
import { endsWithin, ignore } from '../support/promises.js'

/** One call of the option `warmUp`. Like an init, it is aborted only while it runs, and has a moment to end then. */
export class WarmUp {
  running = false
  readonly #controller = new AbortController()
  #ended: Promise<unknown> | undefined

  constructor (private readonly call: (context: { signal: AbortSignal }) => unknown, private readonly emit: Emit) {}

  run (): Promise<void> {
    this.running = true
    const run = async (): Promise<void> => {
      try {
        await this.call({ signal: this.#controller.signal })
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

  async endWithin (ms: number): Promise<void> {
    if (!this.running || await endsWithin(ms, this.#ended!)) return
    this.emit({
      type: 'abandoned',
      message: 'warmUp is still running, and the app closes without waiting for it. Have it stop when its signal aborts'
    })
  }
}
