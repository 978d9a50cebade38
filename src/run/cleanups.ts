// The clean-up stack behind an init's `onClose`.

type Cleanup = () => unknown

/** The functions that an init has given to `onClose`. Each is called once, in reverse order. */
export class Cleanups {
  #stack: Cleanup[] | undefined
  /** Set by `passTo`: the stack that has taken these functions over, and that gets later ones too. */
  #heir: Cleanups | undefined
  /** Set by `run`, so it also tells that `run` has been called. */
  #onError: ((cause: unknown) => void) | undefined
  #running: Set<Promise<void>> | undefined

  /** At least one function has been called. */
  get begun (): boolean {
    return this.#running !== undefined
  }

  get busy (): boolean {
    return this.#running !== undefined && this.#running.size > 0
  }

  /**
   * Adds a function. After `run` it is called at once, since an attempt that has timed out may still acquire things.
   */
  add (cleanup: Cleanup): void {
    if (this.#heir) return this.#heir.add(cleanup)
    this.#stack ??= []
    this.#stack.push(cleanup)
    if (this.#onError) this.run(this.#onError)
  }

  /** Moves the functions to the stack of a value that stays open, such as the object of a component with `create`. */
  passTo (heir: Cleanups): void {
    this.#heir = heir
    for (const cleanup of this.#stack ?? []) heir.add(cleanup)
    this.#stack = undefined
  }

  /** Calls the functions one after another. An error goes to `onError`, and does not stop the rest. */
  run (onError: (cause: unknown) => void): void {
    const stack = this.#stack
    this.#stack = undefined
    this.#onError = onError
    if (!stack) return
    const running = this.#running ??= new Set()
    const ended = unwind(stack, onError).then(() => void running.delete(ended))
    running.add(ended)
  }

  /** Resolves when no function is running. Never rejects. */
  async ended (): Promise<void> {
    while (this.busy) await Promise.all(this.#running!)
  }
}

async function unwind (stack: Cleanup[], onError: (cause: unknown) => void): Promise<void> {
  for (const cleanup of stack.reverse()) {
    // Even a synchronous throw is reported asynchronously, by when the shutdown that aborted the init listens for it.
    await new Promise((resolve) => resolve(cleanup())).catch(onError)
  }
}
