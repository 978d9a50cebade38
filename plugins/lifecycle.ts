// Follows a Fastify app from loading to closing, by wrapping its methods where it has no hook.
import { setImmediate } from 'node:timers'
import type { FastifyInstance } from 'fastify'
import { errors } from '../src/errors.js'
import type { Engine, Spec } from '../src/hosting.js'
import { afterMicrotasks, withResolvers, ignore } from '../src/support/promises.js'
import { handleLoadFailure, loadFailed } from './load-failure.js'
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
  /** While set, it sees each `onClose` hook that is added, and returns the one to add. */
  adoptCloseHook: ((hook: CloseHook, instance: FastifyInstance) => CloseHook) | undefined
  /** A call of `close()` has gone through to Fastify. */
  closing = false
  /** The app is closing through a `close()` that was called, or taken from the app, before this plugin wrapped it. */
  closingUnseen = false
  /** After a failed boot, the app closes before `ready()` rejects, as `afterClose` needs. */
  closesBeforeRejecting = false
  /** The names under which components with `decorate` are on the root. */
  readonly decorators = new Set<string | symbol>()
  /** Steps that the plugin's parts add to the boot: see `Host`. */
  readonly beforeServing: (() => Promise<void>)[] = []
  readonly beforeClosing: ((graceEnd: number) => Promise<void>)[] = []
  #readyEnded = false
  readonly #loaded = withResolvers()
  readonly #closed = withResolvers()
  readonly #onClose: (hook: CloseHook) => void
  /** Another close hook has been added since the last of ours. */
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
   * Adds a component that is registered at this point of plugin loading. Close hooks run last added
   * first, so it gets one here, and closes before the plugins ahead of it, which it may be using.
   */
  add (spec: Spec, app?: unknown): void {
    const first = this.engine.tasks.length
    this.engine.add([spec], app)
    this.closeHere(first)
  }

  /** For when Fastify has got to its `onReady` hooks: the boot ends as soon as no init is pending. */
  seal (): void {
    if (this.loaded) this.engine.seal()
    else this.engine.fail(endOfLoadingUnseen(this.root))
  }

  /** The components from index `first` on close at this point among the app's close hooks. */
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

  /** Call it in the last close hook of ours. Where `close()` is not ours, nothing later is sure to be waited for. */
  async finishIfUnseen (): Promise<void> {
    if (!this.closingUnseen) return
    await this.engine.finish()
    if (this.#readyEnded) this.#closed.resolve()
  }

  /** For a closing app: runs `step` once no earlier `listen()` can still reach the server. */
  afterPendingListen (step: () => void): void {
    if (this.#readyEnded) step()
    else void this.closed.then(step)
  }

  /** `close()` waits for boot before it runs any hook, so a hook could neither abort the boot nor delay closing. */
  #wrapClose (): void {
    const { root, engine } = this
    const close = root.close as (callback?: unknown) => Promise<void>
    // The aborted boot fails listen(). Fastify would hand that error to close() as well.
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
    // Fastify lets an app that never listened do so after close(), when the gate is off the server again.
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
      // Asked any sooner, ready() would make Fastify forget the error of a close hook.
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
      // So that no plugin closes under a request or a drain.
      afterServer: () => this.requestsEnded().then(() => this.engine.stop())
    }
  }

  /**
   * Aborts the boot for a close() that was called before this plugin had loaded and wrapped it. Otherwise it takes no
   * tick, in which `inject()` would still reach a handler where plain Fastify refuses.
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
