import type { FastifyInstance } from 'fastify'
import type { CodedError } from '../../src/errors.js'
import { deferred, ignore, isThenable } from '../../src/promises.js'
import { addsRoute, ASKS, factsOf, joinPath, registers, routeKey } from './calls.js'
import { type Entry, isPlain, type Key, type Kind, type Ledger, present } from './ledger.js'

type Method = (this: unknown, ...args: unknown[]) => unknown

export interface Owner {
  ledger: Ledger
  /** Set for an encapsulated plugin, whose own context does not exist before its turn. */
  scope?: { name: string, prefix?: string }
  /** The instance is awaited. Returns `undefined` to leave that to Fastify. */
  sync: () => Promise<unknown> | undefined
  /** May take a registering call for itself, and then returns true. */
  intercept?: (method: Key, args: unknown[]) => boolean
  fail: (error: CodedError) => void
}

export interface HeldCall { method: Key, args: unknown[], apply: (real: FastifyInstance) => void }

/**
 * The instance that a plugin in a group is given. Until the plugin's turn it holds the calls that
 * register something and answers questions from the ledgers; from then on it passes all through.
 */
export class StandIn {
  readonly instance: FastifyInstance
  readonly held: HeldCall[] = []
  /** Fastify's instance: the group's, and from the plugin's turn its own. */
  #app: FastifyInstance
  #live = false
  #resolving = false
  readonly #owner: Owner

  constructor (app: FastifyInstance, owner: Owner) {
    this.#app = app
    this.#owner = owner
    // The proxy is only the prototype, so that it can be swapped for the real instance after boot.
    this.instance = Object.create(new Proxy({}, {
      get: (_target, key) => this.#get(key),
      set: (_target, key, value) => this.#set(key, value),
      has: (_target, key) => this.#has('decorator', key)
    }))
  }

  /** Runs `apply` on the real instance: now, or in order on the plugin's turn. */
  enqueue (method: Key, args: unknown[], apply: HeldCall['apply']): void {
    if (this.#live) apply(this.#app)
    else this.held.push({ method, args, apply })
  }

  goLive (real: FastifyInstance): void {
    this.#app = real
    this.#live = true
    this.handOver()
    while (this.held.length > 0) this.held.shift()!.apply(real)
    for (const entry of this.#owner.ledger.entries) entry.applied = true
  }

  /** After a failed boot, calls are held for good: Fastify would throw into code that expects no error. */
  detach (): void {
    this.#live = false
  }

  /** Moves over what was put on the instance with `Object.defineProperty`, which no trap sees. */
  handOver (): void {
    const own = Object.getOwnPropertyDescriptors(this.instance)
    for (const key of Reflect.ownKeys(own)) Reflect.defineProperty(this.#app, key, own[key as string]!)
  }

  /** Drops the proxy, so that handlers which closed over the instance pay nothing for it. */
  retire (): void {
    const real = this.#app as unknown as Record<string, unknown>
    Object.setPrototypeOf(this.instance, real)
    for (const key in real) {
      if (typeof real[key] === 'function' || Object.hasOwn(this.instance, key)) continue
      // Otherwise `app.count++` in a handler would change a private copy.
      Object.defineProperty(this.instance, key, { get: () => real[key], set: (value) => { real[key] = value }, enumerable: true })
    }
  }

  /** What the plugin or an earlier member has provided, and the app does not have yet. */
  #pending (kind: Kind, key: Key): Entry | undefined {
    const { ledger } = this.#owner
    const entry = this.#live ? undefined : ledger.own(kind, key) ?? ledger.provided('earlier', kind, key)
    return entry?.applied ? undefined : entry
  }

  #has (kind: Kind, key: Key): boolean {
    if (this.#pending(kind, key) || present[kind](this.#app, key)) return true
    this.#owner.ledger.miss(kind, key)
    return false
  }

  #get (key: Key): unknown {
    if (key === 'then') return this.#then()
    const { scope } = this.#owner
    if (scope && key === 'pluginName') return scope.name
    if (key === 'prefix') return this.#prefix
    if (!this.#has('decorator', key)) return undefined

    const entry = this.#pending('decorator', key)
    const getter = (entry?.value as { getter?: unknown } | undefined)?.getter
    const value: unknown = typeof getter === 'function' ? getter.call(this.instance) : entry ? entry.value : Reflect.get(this.#app, key)
    if (typeof value !== 'function') return value
    return registers(this.#app, key) ? this.#registering(key, value as Method) : this.#asking(key) ?? value
  }

  #set (key: Key, value: unknown): boolean {
    const setter = (this.#pending('decorator', key)?.value as { setter?: unknown } | undefined)?.setter
    if (typeof setter === 'function') {
      setter.call(this.instance, value)
    } else {
      this.#owner.ledger.provide('decorator', key, value).applied = this.#live
      this.enqueue('set', [], (real) => Object.assign(real, { [key]: value }))
    }
    return true
  }

  get #prefix (): string {
    return this.#live ? this.#app.prefix : joinPath(this.#app.prefix, this.#owner.scope?.prefix)
  }

  #then (): unknown {
    // Resolving a promise with the instance reads `then` again.
    if (this.#resolving || (this.#live && !isThenable(this.#app))) return undefined
    return (onLoaded?: (instance: FastifyInstance) => unknown, onError?: (error: unknown) => unknown) => {
      const result = this.#sync().then(() => {
        this.#resolving = true
        try {
          return onLoaded?.(this.instance)
        } finally {
          this.#resolving = false
        }
      }, onError)
      result.catch(ignore)
      return result
    }
  }

  #sync (): Promise<unknown> {
    return this.#owner.sync() ?? Promise.resolve(this.#app.after())
  }

  #registering (key: Key, original: Method): Method {
    const { instance } = this
    const call = (args: unknown[]): unknown => this.#register(key, original, args)
    // A plugin that patches a method keeps this function, and calls it for other contexts too.
    return function (...args) {
      return this === instance || this === undefined ? call(args) : original.apply(this, args)
    }
  }

  #register (method: Key, original: Method, given: unknown[]): unknown {
    if (method === 'after' && typeof given[0] !== 'function') return this.#sync()
    if (method === 'ready' && !given[0]) {
      const ready = deferred<unknown>()
      this.enqueue(method, [], (real) => ready.resolve(real.ready()))
      return ready.promise
    }
    if (this.#owner.intercept?.(method, given)) return this.instance

    // Fastify copies a route's options at once, so a plugin may reuse the object.
    const args = addsRoute(this.#app, method) ? given.map((arg) => isPlain(arg) ? { ...arg } : arg) : given
    const entries = factsOf(this.#app, this.#prefix, method, args).map((fact) => this.#owner.ledger.provide(...fact))
    const [entry] = entries
    if (method === 'decorate') this.#share(entry!)
    const patched = this.#owner.ledger.own('decorator', method)
    this.enqueue(method, args, (real) => {
      // Looked up late, to honour an earlier member's patch; but a patch must not call itself.
      if (!entry?.applied) (patched ? original : Reflect.get(real, method) as Method).apply(real, args)
      for (const each of entries) each.applied = true
    })
    return this.instance
  }

  /** A namespace goes on the app at once, so that every member that looks for it finds the same one. */
  #share (entry: Entry): void {
    const { ledger, scope, fail } = this.#owner
    if (scope) return
    const later = ledger.provided('later', 'decorator', entry.key)
    if (later?.applied) {
      entry.applied = true
      fail(later.owner.earlyRead('decorator', entry.key, ledger))
    } else if (entry.namespace && !(entry.key in this.#app) && !ledger.provided('earlier', 'decorator', entry.key)) {
      this.#app.decorate(entry.key, entry.value)
      entry.applied = true
    }
  }

  #asking (key: Key): unknown {
    const { ledger } = this.#owner
    const kind = ASKS.get(key)
    if (kind) return (name: Key | RegExp) => this.#has(kind, name instanceof RegExp ? String(name) : name)
    if (this.#live) return undefined
    switch (key) {
      case 'hasRoute':
        return (route: Parameters<FastifyInstance['hasRoute']>[0]) => this.#app.hasRoute(route) || (!route.constraints && this.#has('route', routeKey(route.method, route.url)))
      case 'getSchema':
        return (id: string) => this.#has('schema', id) ? this.#pending('schema', id)?.value ?? this.#app.getSchema(id) : undefined
      case 'getSchemas':
        return () => {
          const schemas = { ...this.#app.getSchemas(), ...Object.fromEntries(ledger.visible('schema').map((entry) => [entry.key, entry.value])) }
          ledger.schemasSeen ??= new Set(Object.keys(schemas))
          return schemas
        }
    }
    return undefined
  }
}
