// Reversible patches, so that a closed app leaves nothing behind on objects that outlive it.
import type { EventEmitter } from 'node:events'

type Method = (this: unknown, ...args: unknown[]) => unknown

/** Makes changes to objects that may outlive the app, such as its servers, and takes them all back. */
export class Undo {
  readonly #steps: (() => void)[] = []

  add (step: () => void): void {
    this.#steps.push(step)
  }

  /** Adds a listener ahead of the existing ones. Returns a function that removes it before `run` does. */
  listen<Args extends unknown[]> (emitter: EventEmitter, event: string, listener: (...args: Args) => void): () => void {
    const remove = (): void => void emitter.off(event, listener as Method)
    emitter.prependListener(event, listener as Method)
    this.add(remove)
    return remove
  }

  /** Replaces a method with what `make` returns. `make` is given the method, bound to `target`. */
  replace<T extends object, Key extends keyof T> (target: T, key: Key, make: (original: T[Key]) => T[Key]): void {
    const descriptor = Object.getOwnPropertyDescriptor(target, key)
    const original = target[key] as Method
    let current = make(original.bind(target) as T[Key]) as Method
    const replacement: Method = function (...args) {
      return current.apply(this, args)
    }
    target[key] = replacement as T[Key]
    this.add(() => {
      // If other code has wrapped the replacement since, it has to stay in place, and from now on only forwards calls.
      current = original
      if (target[key] !== replacement) return
      if (descriptor) Object.defineProperty(target, key, descriptor)
      else delete target[key]
    })
  }

  run (): void {
    for (const step of this.#steps.splice(0).reverse()) step()
  }
}
