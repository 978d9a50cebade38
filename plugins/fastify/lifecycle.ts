// Follows a Fastify app from loading to closing, by wrapping its methods where it has no hook.
import { setImmediate } from 'node:timers'
import type { FastifyInstance } from 'fastify'
import type { Boot } from '../../src/boot.js'
import type { Spec } from '../../src/component.js'
import { errors } from '../../src/errors.js'
import { ignore } from '../../src/promises.js'
import { messageOf, printable } from '../../src/text.js'

export type CloseHook = (instance: FastifyInstance, done: (error?: Error) => void) => unknown
type WithOnClose = FastifyInstance & { onClose: (hook: CloseHook) => unknown }

const kLifecycle = Symbol.for('fastify-async-init.lifecycle')

export function findLifecycle (app: unknown): Lifecycle | undefined {
  return (app as Record<symbol, Lifecycle | undefined>)[kLifecycle]
}

/** Ties a boot to the life of a Fastify app. */
export class Lifecycle {
  /** Every plugin has loaded. */
  loaded = false
  /** While set, it sees each `onClose` hook that is added, and returns the one to add. */
  adoptCloseHook: ((hook: CloseHook, instance: FastifyInstance) => CloseHook) | undefined
  #closeSeen = false
  readonly #onClose: WithOnClose['onClose']
  /** Another close hook has been added since the last of ours. */
  #overtaken = false

  constructor (
    readonly root: FastifyInstance,
    readonly boot: Boot,
    private readonly requestsEnded: () => Promise<void>
  ) {
    root.decorate<unknown>(kLifecycle, this)
    this.#onClose = (root as WithOnClose).onClose
    this.#wrapClose()
    this.#wrapOnClose()
  }

  /**
   * Adds a component that is registered at this point of plugin loading. Close hooks run last added
   * first, so it gets one here, and closes before the plugins ahead of it, which it may be using.
   */
  add (spec: Spec, app?: unknown): void {
    const first = this.boot.size
    this.boot.add([spec], app)
    this.closeHere(first)
  }

  /** The components from index `first` on close at this point among the app's close hooks. */
  closeHere (first: number): void {
    if (!this.#overtaken || this.loaded || first >= this.boot.size) return
    this.#overtaken = false
    this.addCloseHook(() => this.boot.closeFrom(first))
  }

  /** Adds a close hook of our own, which waits for requests in flight and bypasses `adoptCloseHook`. */
  addCloseHook (hook: () => Promise<void>): void {
    this.#onClose.call(this.root, async () => {
      await this.requestsEnded()
      await hook()
    })
  }

  /** `close()` waits for boot before it runs any hook, so a hook could not abort the boot. */
  #wrapClose (): void {
    const { root, boot } = this
    const close = root.close as (callback?: unknown) => Promise<void>
    // The aborted boot fails listen(). Fastify would hand that error to close() as well.
    const unlessAbort = (error: unknown): unknown => error === boot.error ? undefined : error
    const stop = (): void => {
      this.#closeSeen = true
      boot.stop()
    }
    root.close = function (this: FastifyInstance, callback?: (error: unknown) => unknown) {
      stop()
      if (callback) {
        return close.call(this, callback.length === 1 ? (error: unknown) => callback(unlessAbort(error)) : callback)
      }
      return close.call(this).catch((error: unknown) => {
        if (unlessAbort(error)) throw error
      })
    } as FastifyInstance['close']
  }

  /**
   * No hook runs when another plugin fails, and asking `ready()` too soon would end plugin loading.
   * But Fastify adds a close hook of its own when loading ends, with or without an error.
   */
  #wrapOnClose (): void {
    const root = this.root as WithOnClose
    const onClose = this.#onClose
    const add = (instance: FastifyInstance, hook: CloseHook): unknown => {
      this.#overtaken = true
      if (this.loaded || this.#stillLoading()) {
        return onClose.call(instance, this.adoptCloseHook?.(hook, instance) ?? hook)
      }
      this.loaded = true
      const result = onClose.call(instance, hook)
      // Added last, so it runs first.
      onClose.call(root, () => this.#catchEarlyClose())
      setImmediate(() => this.#followReady())
      return result
    }
    root.onClose = function (hook) {
      return add(this, hook)
    }
  }

  /** Aborts the boot for a close() that was called before this plugin had loaded and wrapped it. */
  async #catchEarlyClose (): Promise<void> {
    const { root, boot } = this
    boot.stop()
    if (this.#closeSeen || !boot.error) return
    await root.ready().then(ignore, ignore)
    // A further close() makes Fastify forget the error, with which it would reject the first.
    root.close(ignore)
    await new Promise(setImmediate)
  }

  #stillLoading (): boolean {
    try {
      void this.root.after(ignore)
      return true
    } catch {
      return false
    }
  }

  #followReady (): void {
    if (this.boot.state !== 'starting' && this.boot.state !== 'ready') return
    this.root.ready((cause) => {
      if (cause) this.boot.fail(errors.loadFailed(printable(messageOf(cause)), { cause }))
      // Fastify skips the onReady hooks, ours among them, when a child's ready() has started the app.
      else this.boot.seal()
    })
  }
}
