// Compiled schemas, by content: those of this process, and behind them those of the store.
import { digest } from '../digest.js'
import type { Store } from '../store/store.js'
import { hit, leaveOut, miss } from '../tally.js'
import { applyChanges, type Change, changesSince } from './changes.js'
import { jsonOf, type Shape } from './shape.js'
import type { Reached } from './shared.js'

/** What Fastify passes to a compiler. */
export interface Route {
  schema: Record<string, unknown>
  method?: unknown
  url?: string
  httpPart?: string
  httpStatus?: string
}

export type Compiled = ((...args: unknown[]) => unknown) & { errors?: unknown }
export type Compiler = (route: Route) => Compiled
/** Fastify calls it for each context that has shared schemas of its own. */
export type Build = (shared: Record<string, unknown>, options: Record<string, unknown> | undefined) => Compiler
export type Message = [level: 'log' | 'warn' | 'error', text: string]

export interface Surroundings {
  store: Store
  /** What is compiled once the app is ready may come from requests, without end, and is not kept. */
  isReady: () => boolean
}

export interface Job {
  route: Route
  shape: Shape
  /** A digest of all else that the result depends on: the compiler's code, its options and the shared schemas. */
  setting: string
  reached: Reached
  /** Compiles it, to the source of a module if that can be done. Throws for a wrong schema. */
  generate (): { code?: string, compiled?: Compiled, messages?: Message[] }
  /** Compiles it as Fastify would. */
  compile (): Compiled
}

/** What compiling did besides. */
interface Effects { changes: Change[], messages: Message[] }
interface Known extends Effects { get: () => Compiled }

export function nameOf ({ method, url, httpPart, httpStatus }: Route): string {
  const part = httpPart ?? `response ${httpStatus ?? ''}`.trim()
  return url ? `${part} of ${String(method)} ${url}` : 'a schema of no route'
}

/** A compiler that counts each schema as left out. */
export function uncached (compile: Compiler, why: string, isReady: () => boolean): Compiler {
  return Object.assign((route: Route) => {
    if (!isReady()) leaveOut('schemas', nameOf(route), why)
    return compile(route)
  }, compile)
}

export class Functions {
  readonly #known = new Map<string, Known>()

  /** `require` is that of the compiler's package, where its stored code finds what it needs. */
  constructor (private readonly store: Store, private readonly require: (id: string) => unknown) {}

  /** Returns a getter of the schema's function. Stored code is evaluated when that is first called. */
  obtain (job: Job): () => Compiled {
    const { route, shape, reached } = job
    const key = `s\0${digest(job.setting + digest(shape.text) + reached.json.join('\n'))}`
    const schemas = [route.schema, ...reached.schemas]
    const known = this.#known.get(key) ?? this.#stored(key, job)
    if (known) {
      applyChanges(known.changes, schemas)
      for (const [level, text] of known.messages) console[level](text)
      if (this.store.find(key)?.pack) hit('schemas')
      else miss('schemas', nameOf(route), 'it shares the function of an equal schema that is new')
      return known.get
    }

    const { code, compiled, messages = [] } = job.generate()
    const changes = changesSince([jsonOf(shape), ...reached.json], schemas)
    const get = compiled ? () => compiled : once(() => this.#evaluate(code!))
    if (code === undefined || !changes) {
      leaveOut('schemas', nameOf(route), 'its compiled form cannot be stored')
      return get
    }
    miss('schemas', nameOf(route), 'the schema, a shared schema, an option or the compiler is new')
    this.#known.set(key, { get, changes, messages })
    this.store.put(key, changes.length + messages.length > 0 ? { changes, messages } : 0, () => Buffer.from(code))
    return get
  }

  #stored (key: string, { route, compile }: Job): Known | undefined {
    const entry = this.store.find(key)
    if (!entry?.pack) return undefined
    this.store.use(entry)
    const get = once(() => {
      const code = this.store.read(entry)
      if (code) return this.#evaluate(code.toString())
      miss('schemas', nameOf(route), 'its code is damaged')
      return compile()
    })
    const known = { changes: [], messages: [], ...entry.head as Partial<Effects>, get }
    this.#known.set(key, known)
    return known
  }

  #evaluate (code: string): Compiled {
    const module = { exports: {} }
    // The compilers' usual functions are not strict: they pass over a frozen object where strict code throws.
    const body = code.replace(/^\s*(['"])use strict\1/, '')
    new Function('module', 'require', body)(module, this.require)
    return module.exports as Compiled
  }
}

export function once<T> (make: () => T): () => T {
  let value: T | undefined
  return () => value ??= make()
}
