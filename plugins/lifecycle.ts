// Tells the engine when a Fastify app has loaded, failed and begun to close. Where Fastify has no hook for that, this
// wraps the app's methods.
import { setImmediate } from 'node:timers'
import type { FastifyInstance } from 'fastify'
import { errors, loadFailed } from '../src/errors.js'
import type { Engine, Spec } from '../src/hosting.js'
import { afterMicrotasks, withResolvers, ignore } from '../src/support/promises.js'
import { handleLoadFailure } from './load-failure.js'
import {
  callBackAfter, type CloseHook, type CloseWatcher, endOfLoadingUnseen, forgetBootError, mapCloseError, watchCloseHooks
} from './private/avvio-close.js'

export type { CloseHook }

const kLifecycle = Symbol.for('fastify-async-init.lifecycle')

export function findLifecycle (app: unknown): Lifecycle | undefined {
  return (app as Record<symbol, Lifecycle | undefined>)[kLifecycle]
}

/** Ties a scope's engine to the life of a Fastify app. */
export class Lifecycle {
  /** Every plugin has loaded. */
  loaded = false
  /** While set, this is called for each `onClose` hook that is added, and returns the hook to add in its place. */
  adoptCloseHook: ((hook: CloseHook, instance: FastifyInstance) => CloseHook) | undefined
  /** A call of `close()` has gone through to Fastify. */
  closing = false
  /** The app is closing through Fastify's original `close()`, called or saved before this plugin wrapped it. */
  closingUnseen = false
  /** After a failed boot, close the app before `ready()` rejects. `afterClose` needs that, to run before an exit. */
  closesBeforeRejecting = false
  /** The names under which components with `decorate` are on the root. */
  readonly decorators = new Set<string | symbol>()
  /** Steps that the plugin's parts add to the boot and to closing: see `Host` in src/host.ts. */
  readonly beforeServing: (() => Promise<void>)[] = []
  readonly beforeClosing: ((graceEnd: number) => Promise<void>)[] = []
  #readyEnded = false
  readonly #loaded = withResolvers()
  readonly #closed = withResolvers()
  readonly #onClose: (hook: CloseHook) => void
  /** Another plugin has added a close hook since our last one, so the next component needs a new hook of ours. */
  #overtaken = false

  constructor (
    readonly root: FastifyInstance,
    readonly engine: Engine,
    private readonly requestsEnded: () => Promise<void>
  ) {
    root.decorate<unknown>(kLifecycle, this)
    this.#wrapClose()
    this.#onClose = watchCloseHooks(root, {
      adopt: (hook, instance) => {
        this.#overtaken = true
        return this.adoptCloseHook?.(hook, instance) ?? hook
      },
      loaded: () => this.#endLoading()
    })
  }

  get whenLoaded (): Promise<void> {
    return this.#loaded.promise
  }

  /** Resolves when every close hook has run. */
  get closed (): Promise<void> {
    return this.#closed.promise
  }

  /**
   * Adds a component that is registered at this point of plugin loading. Close hooks run in reverse order, so a hook
   * added here closes the component before the earlier plugins, which it may be using.
   */
  add (spec: Spec, app?: unknown): void {
    const first = this.engine.tasks.length
    this.engine.add([spec], app)
    this.closeHere(first)
  }

  /** Call it when Fastify runs its `onReady` hooks. The boot then ends as soon as no gating init is pending. */
  seal (): void {
    if (this.loaded) this.engine.seal()
    else this.engine.fail(endOfLoadingUnseen(this.root))
  }

  /** Makes the components from index `first` on close at this point in the order of the app's close hooks. */
  closeHere (first: number): void {
    if (!this.#overtaken || this.loaded || first >= this.engine.tasks.length) return
    this.#overtaken = false
    this.addCloseHook(() => this.engine.close(first))
  }

  /** Adds a close hook of our own, which waits for requests in flight and bypasses `adoptCloseHook`. */
  addCloseHook (hook: () => Promise<void>): void {
    this.#onClose(async () => {
      await this.requestsEnded()
      await hook()
    })
  }

  /**
   * Call it in our last close hook. If our wrapper of `close()` was bypassed, nothing after that hook is sure to be
   * awaited, so `afterClose` runs here.
   */
  async finishIfUnseen (): Promise<void> {
    if (!this.closingUnseen) return
    await this.engine.finish()
    if (this.#readyEnded) this.#closed.resolve()
  }

  /** For a closing app: runs `step` once no earlier `listen()` call can still bind the server. */
  afterPendingListen (step: () => void): void {
    if (this.#readyEnded) step()
    else void this.closed.then(step)
  }

  /**
   * Wraps `close()`. It waits for `ready` before it runs any hook, so a hook could neither abort the boot nor add the
   * drain delay. See `Boot.prototype.close` in
   * https://github.com/fastify/avvio/blob/v9.3.1/index.js
   */
  #wrapClose (): void {
    const { root, engine } = this
    const close = root.close as (callback?: unknown) => Promise<void>
    // Aborting the boot fails listen(). Fastify would reject close() with that error too, though closing went well.
    const unlessAbort = (error: unknown): unknown => error === engine.error ? undefined : error

    const closeNow = (instance: FastifyInstance, callback?: (error: unknown) => unknown): unknown => {
      this.#stop()
      if (!callback) {
        return close.call(instance).then(ignore, unlessAbort).then(async (error) => {
          const lastError = await this.#endClose()
          if (error ?? lastError) throw error ?? lastError
        })
      }
      const mapped = mapCloseError(callback, unlessAbort)
      const last = this.closesBeforeRejecting ? callBackAfter(() => engine.finish(), mapped) : mapped
      const result = close.call(instance, last)
      void close.call(instance, () => void this.#endClose())
      return result
    }
    root.close = function (this: FastifyInstance, callback?: (error: unknown) => unknown) {
      const delay = engine.noteClose()
      if (!delay) return closeNow(this, callback)
      if (!callback) return delay.then(() => closeNow(this))
      void delay.then(() => void closeNow(this, callback))
      return this
    } as FastifyInstance['close']
  }

  #stop (): void {
    const { root, engine } = this
    // Fastify lets an app that never listened call listen() after close(). The gate is gone by then, so refuse here.
    if (!this.closing && !root.server.listening) {
      root.listen = ((_options: unknown, callback?: (error: unknown) => void) => {
        const error = engine.error ?? errors.closed('app')
        return callback ? process.nextTick(callback, error) : Promise.reject(error)
      }) as FastifyInstance['listen']
    }
    this.closing = true
    void engine.stop()
  }

  /** Resolves with the error of `afterClose`, if any. */
  async #endClose (): Promise<unknown> {
    const error = await this.engine.finish()
    if (!this.#readyEnded) {
      // Wait for ready() only now. Calling it sooner would make Fastify forget the error of a close hook.
      await this.root.ready().then(ignore, ignore)
      await afterMicrotasks()
    }
    this.#closed.resolve()
    return error
  }

  #endLoading (): ReturnType<CloseWatcher['loaded']> {
    this.loaded = true
    this.#loaded.resolve()
    handleLoadFailure(this)
    setImmediate(() => this.#followReady())
    return {
      beforeServer: (_instance, done) => this.#catchEarlyClose(done),
      // No plugin's onClose hook may run while a request or a drain is under way.
      afterServer: () => this.requestsEnded().then(() => this.engine.stop())
    }
  }

  /**
   * Aborts the boot for a close() that was called before this plugin had loaded and wrapped it. In every other case it
   * calls `done` synchronously: in one more tick, `inject()` could reach a handler where plain Fastify refuses.
   */
  #catchEarlyClose (done: () => void): void {
    void this.engine.stop()
    this.closingUnseen = !this.closing
    if (this.closingUnseen && this.engine.error) void forgetBootError(this.root).then(() => done())
    else done()
  }

  #followReady (): void {
    if (this.engine.state !== 'starting' && this.engine.state !== 'ready') return
    this.root.ready((cause) => {
      this.#readyEnded = true
      if (cause) this.engine.fail(loadFailed(cause))
      // Fastify skips the onReady hooks, ours among them, when a child's ready() has started the app.
      else this.engine.seal()
    })
  }
}
