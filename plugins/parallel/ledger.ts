// What each member has provided and looked for, while Fastify cannot know it yet.
import type { FastifyInstance, HTTPMethods } from 'fastify'
import { type CodedError, errors } from '../../src/errors.js'
import { quote } from '../../src/text.js'

export type Key = string | symbol

export const present = {
  decorator: (app, key) => key in app,
  'request decorator': (app, key) => app.hasRequestDecorator(key),
  'reply decorator': (app, key) => app.hasReplyDecorator(key),
  plugin: (app, key) => app.hasPlugin(key as string),
  schema: (app, key) => app.getSchema(key as string) !== undefined,
  'content-type parser': (app, key) => app.hasContentTypeParser(key as string),
  route (app, key) {
    const [method, url] = (key as string).split(' ') as [HTTPMethods, string]
    return app.hasRoute({ method, url })
  }
} satisfies Record<string, (app: FastifyInstance, key: Key) => boolean>

export type Kind = keyof typeof present

export interface Entry {
  kind: Kind
  key: Key
  value: unknown
  owner: Ledger
  /** Its owner looked first, and made it because it was absent. */
  ifAbsent: boolean
  /** An empty collection made because it was absent, for any member to add to. */
  namespace: boolean
  /** The app has it already, so the held call is skipped. */
  applied: boolean
}

export class Ledger {
  readonly entries: Entry[] = []
  readonly #misses: { kind: Kind, key: Key }[] = []
  /** The ids that `getSchemas()` returned, if it was called. */
  schemasSeen: Set<string> | undefined

  constructor (
    readonly name: () => string,
    /** The ledgers that this member would see under serial loading, and those that would see it. */
    private readonly neighbours: (side: 'earlier' | 'later') => Ledger[]
  ) {}

  /** It looked for something in vain, and did not then make it itself. */
  get lacksSomething (): boolean {
    return this.#misses.some(({ kind, key }) => !this.own(kind, key))
  }

  own (kind: Kind, key: Key): Entry | undefined {
    return this.entries.findLast((entry) => entry.kind === kind && entry.key === key)
  }

  provided (side: 'earlier' | 'later', kind: Kind, key: Key): Entry | undefined {
    return this.neighbours(side).map((ledger) => ledger.own(kind, key)).findLast(Boolean)
  }

  /** All of a kind that it can see, in serial order. */
  visible (kind: Kind): Entry[] {
    return [...this.neighbours('earlier'), this].flatMap((ledger) => ledger.entries.filter((entry) => entry.kind === kind))
  }

  miss (kind: Kind, key: Key): void {
    if (!this.#missed(kind, key)) this.#misses.push({ kind, key })
  }

  provide (kind: Kind, key: Key, value?: unknown): Entry {
    const ifAbsent = this.#missed(kind, key)
    const namespace = ifAbsent && kind === 'decorator' && isEmptyCollection(value)
    const entry = { kind, key, value, owner: this, ifAbsent, namespace, applied: false }
    this.entries.push(entry)
    return entry
  }

  /** On the member's turn: the error for something that it missed and serial loading would have shown it. */
  findEarlyRead (app: FastifyInstance, cause: unknown): CodedError | undefined {
    const { schemasSeen } = this
    if (schemasSeen) for (const id of Object.keys(app.getSchemas())) if (!schemasSeen.has(id)) this.miss('schema', id)
    for (const { kind, key } of this.#misses) {
      const mine = this.own(kind, key)
      const theirs = this.provided('earlier', kind, key)
      if (mine?.applied || !present[kind](app, key)) continue
      if (!theirs && this.provided('later', kind, key)?.applied) continue
      if (mine && reconcile(mine, theirs, app)) mine.applied = true
      else return this.earlyRead(kind, key, theirs?.owner, cause)
    }
    return undefined
  }

  earlyRead (kind: Kind, key: Key, provider: Ledger | undefined, cause?: unknown): CodedError {
    const scope = { decorator: 'fastify', 'request decorator': 'request', 'reply decorator': 'reply' }[kind as string]
    const declaration = scope && typeof key === 'string' ? `decorators: { ${scope}: [${quote(key)}] }` : 'the provider in "dependencies"'
    const remedy = `Declare ${declaration} in its fastify-plugin metadata, or await the provider's register() in the group, or register it after the group`
    return errors.earlyRead(quote(this.name()), `${kind} ${quote(String(key))}`, provider ? `plugin ${quote(provider.name())}` : 'an earlier plugin', remedy, { cause })
  }

  #missed (kind: Kind, key: Key): boolean {
    return this.#misses.some((miss) => miss.kind === kind && miss.key === key)
  }
}

/** Two members each made a decorator because it was absent. Tells whether both can have their way. */
function reconcile (mine: Entry, theirs: Entry | undefined, app: FastifyInstance): boolean {
  if (!theirs?.ifAbsent || !mine.kind.endsWith('decorator')) return false
  if (Object.is(mine.value, theirs.value)) return true
  const shared: unknown = mine.kind === 'decorator' && Reflect.get(app, mine.key)
  if (!isPlain(shared) || !isPlain(mine.value) || Object.keys(mine.value).some((key) => key in shared)) return false
  Object.assign(shared, mine.value)
  return true
}

export function isPlain (value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && [null, Object.prototype].includes(Object.getPrototypeOf(value))
}

function isEmptyCollection (value: unknown): boolean {
  if (value instanceof Map || value instanceof Set) return value.size === 0
  return (Array.isArray(value) || isPlain(value)) && Object.keys(value).length === 0
}
