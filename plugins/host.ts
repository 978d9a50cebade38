// The one place that wraps methods of Fastify, where no hook tells what we need to know.
import type { FastifyInstance } from 'fastify'
import type { Boot } from '../src/boot.js'
import { errors } from '../src/errors.js'
import { deferred, ignore } from '../src/promises.js'
import { messageOf, printable } from '../src/text.js'

export type CloseHook = (instance: FastifyInstance, done: (error?: Error) => void) => unknown
type WithOnClose = FastifyInstance & { onClose: (hook: CloseHook) => unknown }

const kHost = Symbol.for('fastify-async-init.host')

/** `app`, then each context around it, up to the root. */
export function lineage (app: FastifyInstance): FastifyInstance[] {
  const contexts = []
  for (let context = app; typeof context?.register === 'function'; context = Object.getPrototypeOf(context)) contexts.push(context)
  return contexts
}

export function findHost (app: unknown): Host | undefined {
  return (app as Record<symbol, Host | undefined>)[kHost]
}

/** Ties a boot to the life of a Fastify app. */
export class Host {
  /** Every plugin has loaded. */
  loaded = false
  /** While set, it sees each `onClose` hook that is added, and returns the one to add. */
  adoptCloseHook: ((hook: CloseHook, instance: FastifyInstance) => CloseHook) | undefined
  readonly #started = deferred()
  #closeSeen = false

  constructor (readonly root: FastifyInstance, readonly boot: Boot) {
    root.decorate<unknown>(kHost, this)
    this.#wrapClose()
    this.#wrapOnClose()
    this.#wrapListen()
  }

  /** Resolves when Fastify itself is ready. */
  get started (): Promise<void> {
    return this.#started.promise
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
      if (callback) return close.call(this, callback.length === 1 ? (error: unknown) => callback(unlessAbort(error)) : callback)
      return close.call(this).catch((error: unknown) => {
        if (unlessAbort(error)) throw error
      })
    } as FastifyInstance['close']
  }

  /** A pending `listen()` would still bind its port after `close()`. */
  #wrapListen (): void {
    const { root: { server }, boot } = this
    const listen = server.listen as (...args: unknown[]) => typeof server
    server.listen = (...args: unknown[]) => {
      if (boot.state !== 'draining' && boot.state !== 'closed') return listen.apply(server, args)
      process.nextTick(() => server.emit('error', boot.error ?? errors.closed()))
      return server
    }
  }

  /**
   * No hook runs when another plugin fails, and asking `ready()` too soon would end plugin loading.
   * But Fastify adds a close hook of its own when loading ends, with or without an error.
   */
  #wrapOnClose (): void {
    const root = this.root as WithOnClose
    const { onClose } = root
    const add = (instance: FastifyInstance, hook: CloseHook): unknown => {
      if (this.loaded || this.#stillLoading()) return onClose.call(instance, this.adoptCloseHook?.(hook, instance) ?? hook)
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

  /** A close() from before the plugin had loaded did not pass through the wrapper. */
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
      else this.#started.resolve()
    })
  }
}
