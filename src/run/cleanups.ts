type Cleanup = () => unknown

/** The functions that an init has given to `onClose`. Each is called once, last first. */
export class Cleanups {
  #stack: Cleanup[] | undefined
  /** Has taken the functions over, and gets later ones too. */
  #heir: Cleanups | undefined
  /** Set from the call of `run` on. */
  #onError: ((cause: unknown) => void) | undefined
  #running: Set<Promise<void>> | undefined

  /** Some function has been called. */
  get begun (): boolean {
    return this.#running !== undefined
  }

  get busy (): boolean {
    return this.#running !== undefined && this.#running.size > 0
  }

  /** After `run`, it calls the function at once: an attempt that has timed out may still acquire something. */
  add (cleanup: Cleanup): void {
    if (this.#heir) return this.#heir.add(cleanup)
    this.#stack ??= []
    this.#stack.push(cleanup)
    if (this.#onError) this.run(this.#onError)
  }

  /** For functions that belong to a value which stays open, such as the object of a component with `create`. */
  passTo (heir: Cleanups): void {
    this.#heir = heir
    for (const cleanup of this.#stack ?? []) heir.add(cleanup)
    this.#stack = undefined
  }

  /** Calls the functions one after another, also after one has thrown. */
  run (onError: (cause: unknown) => void): void {
    const stack = this.#stack
    this.#stack = undefined
    this.#onError = onError
    if (!stack) return
    const running = this.#running ??= new Set()
    const ended = unwind(stack, onError).then(() => void running.delete(ended))
    running.add(ended)
  }

  /** Resolves when none is running. Never rejects. */
  async ended (): Promise<void> {
    while (this.busy) await Promise.all(this.#running!)
  }
}

async function unwind (stack: Cleanup[], onError: (cause: unknown) => void): Promise<void> {
  for (const cleanup of stack.reverse()) {
    // Even a synchronous throw is reported a moment later, when the shutdown that aborted the init is listening.
    await new Promise((resolve) => resolve(cleanup())).catch(onError)
  }
}
