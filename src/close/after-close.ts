// Runs the user's `afterClose` option, the last step of closing.
import { type CodedError, errors } from '../errors.js'
import type { Emit } from '../events.js'
import type { Setup } from '../host.js'
import { messageOf, printable } from '../support/text.js'

/** Calls `afterClose` at most once, however many ways of closing lead here. */
export class AfterClose {
  running = false
  #ended: Promise<CodedError | undefined> | undefined

  constructor (private readonly setup: Setup, private readonly emit: Emit) {}

  /** Resolves with the error of `afterClose`, if it threw. Never rejects. */
  run (): Promise<CodedError | undefined> | undefined {
    // While the option is unset, the call is not remembered as made: an app may still adopt a scope that a signal has
    // closed, and bring an `afterClose` with it.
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
