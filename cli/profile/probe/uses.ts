// Records the dependencies between steps: which step reads a decorator, a schema or a parser that another has added.
import type { FastifyInstance } from 'fastify'
import type { Message, StepInfo } from '../messages.js'

export interface Running extends StepInfo {
  /** The plugin's function. If it is registered several times, those steps are its copies. */
  source: unknown
  /** The plugins and decorators that its fastify-plugin metadata declares as dependencies. */
  declares: string[]
  /** The step is a member of a group, and has started ahead of its turn. */
  early: boolean
}

/** Each Fastify method that adds something, with the methods that look it up by name. */
const ASKED_BY = {
  decorate: ['hasDecorator'],
  decorateRequest: ['hasRequestDecorator'],
  decorateReply: ['hasReplyDecorator'],
  addSchema: ['getSchema'],
  addContentTypeParser: ['hasContentTypeParser']
}

/** Calls `before` with the arguments, which it may replace, and `after` once the method has returned. */
export function wrapMethod (
  app: FastifyInstance,
  method: string,
  before?: (args: unknown[]) => void,
  after?: (instance: FastifyInstance, args: unknown[]) => void
): void {
  const original = Reflect.get(app, method) as (...args: unknown[]) => unknown
  Reflect.set(app, method, function (this: FastifyInstance, ...args: unknown[]) {
    before?.(args)
    const result = original.apply(this, args)
    after?.(this, args)
    return result
  })
}

export class Uses {
  readonly #byName = new Map<unknown, Running>()
  readonly #byDecorator = new Map<unknown, Running>()
  readonly #copies = new Map<unknown, Running[]>()
  /** The providers already reported for the running step, so that a read in a loop is sent once. */
  #told = { user: undefined as Running | undefined, providers: new Set<Running>() }

  constructor (
    private readonly send: (message: Message) => void,
    private readonly running: () => Running | undefined
  ) {}

  attach (app: FastifyInstance): void {
    for (const [method, askers] of Object.entries(ASKED_BY)) {
      const providers = method === 'decorate' ? this.#byDecorator : new Map<unknown, Running>()
      for (const asker of askers) wrapMethod(app, asker, ([key]) => this.#use(providers.get(key), key))
      wrapMethod(app, method, undefined, (instance, [first]) => {
        const provider = this.running()
        if (!provider) return
        providers.set(method === 'addSchema' ? (first as { $id: string }).$id : first, provider)
        if (method === 'decorate') this.#watch(instance, first as string, provider)
      })
    }
    wrapMethod(app, 'hasPlugin', ([name]) => this.#use(this.#byName.get(name), name))
  }

  started (step: Running): void {
    this.#told = { user: step, providers: new Set() }
    for (const key of step.declares) this.#use(this.#byDecorator.get(key) ?? this.#byName.get(key), key)
    if (step.kind !== 'plugin') return
    this.#byName.set(step.name, step)
    if (!this.#copies.get(step.source)?.push(step)) this.#copies.set(step.source, [step])
  }

  #use (provider: Running | undefined, key: unknown): void {
    const user = this.running()
    // Copies of one plugin may share a decorator, such as a map of clients, but do not depend on each other.
    if (!provider || provider.source === user?.source) return
    if (this.#told.user !== user) this.#told = { user, providers: new Set() }
    if (this.#told.providers.has(provider)) return
    this.#told.providers.add(provider)
    const declared = user?.declares.some((name) => name === key || name === provider.name) ?? false
    // A use depends on all copies of the provider, unless it is encapsulated and so has a decorator of its own.
    for (const { id } of provider.encapsulated ? [provider] : this.#copies.get(provider.source) ?? [provider]) {
      this.send({ type: 'use', provider: id, key: String(key), declared })
    }
  }

  /**
   * Puts a getter on a decorator to detect reads. It may be an accessor already, since a loading group taps them all.
   */
  #watch (instance: object, key: string, provider: Running): void {
    const existing = Object.getOwnPropertyDescriptor(instance, key)
    if (!existing?.configurable) return
    const onRead = (): void => this.#use(provider, key)
    Object.defineProperty(instance, key, {
      get (this: object) {
        onRead()
        return existing.get ? existing.get.call(this) : existing.value
      },
      set (this: object, value: unknown) {
        if (existing.set) existing.set.call(this, value)
        else if (this === instance) existing.value = value
        else Object.defineProperty(this, key, { ...existing, value })
      }
    })
  }
}
