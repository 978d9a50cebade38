import { type CodedError, errors } from '../errors.js'
import type { Emit } from '../events.js'
import type { Setup } from '../host.js'
import { messageOf, printable } from '../support/text.js'

/** The one call of the option `afterClose`. */
export class AfterClose {
  running = false
  #ended: Promise<CodedError | undefined> | undefined

  constructor (private readonly setup: Setup, private readonly emit: Emit) {}

  /** Resolves with its error, if it has thrown. */
  run (): Promise<CodedError | undefined> | undefined {
    // Without one there is nothing to remember: an app may yet bring it to a scope that a signal has closed.
    const { afterClose } = this.setup.settings
    return afterClose && (this.#ended ??= this.#call(afterClose))
  }

  async #call (afterClose: () => unknown): Promise<CodedError | undefined> {
    this.running = true
    try {
      await afterClose()
    } catch (cause) {
      const error = errors.afterCloseFailed(printable(messageOf(cause)), { cause })
      this.emit({ type: 'trouble', error })
      return error
    } finally {
      this.running = false
    }
  }
}
