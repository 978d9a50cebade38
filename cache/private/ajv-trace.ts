// Records and replays the side effects of generating one validator.
//
// While Ajv generates a function it resolves references, which compiles other schemas. It also calls keywords and logs
// warnings. A trace is the list of those steps, each with a summary of its result. A hit performs the steps again, so
// that Ajv's registry of schemas ends up as it would have, and uses the stored code only if every result is the same.
// See `resolveRef` and its use, and the dynamic anchors, in
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/compile/index.ts
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/vocabularies/core/ref.ts
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/vocabularies/dynamic/dynamicAnchor.ts
import { digest } from '../digest.js'
import type { Entries } from '../schemas/entries.js'
import type { Package } from '../schemas/packages.js'
import type { Entry } from '../store/pack.js'
import { describeEvaluated, describeSchema, keywordThatCalls } from './ajv-key.js'
import type { Level, Logger, Originals, Rule, SchemaCxt, SchemaEnv, ValueScopeName } from './ajv-types.js'

export type Action = [kind: 'ref', baseId: string, ref: string, anchors: string[]]
  | [kind: 'url', baseId: string, id: string]
  | [kind: 'log', level: Level, ...args: unknown[]]
  | [kind: 'compile', keyword: string, value: unknown]
  | [kind: 'format' | 'keyword', name: string]
  // In `evaluated`, `null` stands for a value that is known only at run time.
  | [kind: 'end', anchors: string[], evaluated: { props?: unknown, items?: unknown }]
/**
 * An action, after the summary of its result. A validator's entry has its steps as the head. For `$ref: 'id'`:
 *
 *     [['3xZNDQg7owuAv2TAL5zh2u', 'ref', '#', 'id', []], ['id', 'url', '#', 'id']]
 */
type Step = [seen: string, ...Action]

export class Trace {
  /** The trace whose own code Ajv is generating at this moment. */
  static current: Trace | undefined

  readonly steps: Step[] = []
  /** The values of the generated function's constants. Stored code refers to them by index, as in `values[4]`. */
  readonly values: unknown[]
  /** The schemas whose validators this one may call. */
  readonly callees: SchemaEnv[]
  /** Why the validator cannot be stored. */
  why: string | undefined
  readonly #resolved = new Map<string, unknown>()
  /** What each keyword's `compile` returned, by the index of its step. */
  readonly #compiled: unknown[] = []
  /** The root's dynamic anchors after each step. */
  readonly #anchors: string[][] = []
  readonly #logger: Logger
  /**
   * How many steps Ajv has reached while generating. `find` may have performed more already, for an entry that missed.
   */
  #generated = 0

  constructor (readonly it: SchemaCxt, public key: string, private readonly home: Package,
    private readonly originals: Originals) {
    const { schema, root } = it.schemaEnv
    this.values = [schema, root, it.self.formats, it.ValidationError?.value.ref]
    this.callees = [root]
    this.#logger = it.self.logger
  }

  /**
   * Finds the stored validator, by replaying an entry's steps. If one has another result, as when a `$ref` leads to a
   * changed schema, that result is hashed into the key, and the entry under the new key is tried next.
   */
  find (entries: Entries): Entry | undefined {
    const { dynamicAnchors } = this.it.schemaEnv.root
    const before = { ...dynamicAnchors }
    for (let entry; !this.why && (entry = entries.find(this.key));) {
      const rest = (entry.head as Step[]).slice(this.steps.length)
      if (rest.every(([seen, ...action]) => this.#take(action) === seen)) return entry
      this.key = digest(this.key + this.steps.length + this.steps.at(-1)![0])
    }
    for (const anchor in dynamicAnchors) if (!before[anchor]) delete dynamicAnchors[anchor]
    return undefined
  }

  /** Has Ajv generate the function, and records its steps. */
  generate (): void {
    const { self } = this.it
    const log = (level: Level) => (...args: unknown[]) => (
      Trace.current === this ? this.meet(['log', level, ...args]) : this.#logger[level](...args)
    )
    self.logger = { log: log('log'), warn: log('warn'), error: log('error') }
    Trace.current = this
    try {
      this.originals.validateFunctionCode(this.it)
    } finally {
      Trace.current = undefined
      self.logger = this.#logger
    }
  }

  /** Performs a step that Ajv has reached while generating, unless `find` has performed it already. */
  meet (action: Action): void {
    const taken = this.#anchors[this.#generated++]
    Trace.current = undefined
    try {
      if (taken) this.#setAnchors(taken)
      else this.#take(action)
    } finally {
      Trace.current = this
    }
  }

  resolveRef (baseId: string, ref: string): unknown {
    const id = `${baseId}\0${ref}`
    const isNext = this.steps[this.#generated]?.slice(1, 4).join('\0') === `ref\0${id}`
    if (isNext || !this.#resolved.has(id)) this.meet(['ref', baseId, ref, this.#anchorsNow()])
    return this.#resolved.get(id)
  }

  /** Stands in for the `compile` of a keyword's definition. */
  compileKeyword (keyword: string, value: unknown): unknown {
    if (Object(value) === value) this.why ??= `the keyword "${keyword}" is given an object while it compiles`
    this.meet(['compile', keyword, value])
    return this.#compiled[this.#generated - 1]
  }

  /** The code to store, which declares the constants and returns the validator. `undefined` if it cannot be stored. */
  finish (): string | undefined {
    const { gen, opts, validateName, props, items } = this.it
    let constants = `const ${validateName.str}=validate`
    for (const name of Object.values(gen._values).flatMap((names) => [...names])) {
      const recipe = this.#recipeOf(name)
      if (!recipe) this.why ??= 'its code needs a value that cannot be stored'
      constants += `,${name.str}=${recipe}`
    }
    if (this.why) return undefined
    const anchors = this.#anchorsNow()
    if (opts.unevaluated || anchors.length > 0) {
      // A value that is known only at run time is a `Name`, Ajv's class for a variable, which has `emptyStr`.
      const stored = (value: unknown): unknown => Object(value).emptyStr instanceof Function ? null : value
      this.steps.push(['', 'end', anchors, { props: stored(props), items: stored(items) }])
    }
    gen.optimize(opts.code.optimize)
    // The function loses its name, so that `validate10.errors = …` sets `errors` on the forwarder that Ajv hands out.
    return `${constants};return ${gen.toString().replace(`function ${validateName.str}(`, 'function(')}`
  }

  /** An expression that gives a constant's value in a later process, or `undefined` if there is none. */
  #recipeOf ({ prefix, value: { ref, key, code } }: ValueScopeName): string | undefined {
    if (prefix === 'pattern' || ref === Object.prototype.hasOwnProperty) return code?.toString()
    if (prefix === 'func') {
      const file = /^require\("ajv\/(dist\/runtime\/\w+)"\)/.exec(String(code))?.[1]?.concat('.js')
      const found = file && this.home.exportsOf<{ default: unknown } | undefined>(file)?.default === ref
      return found ? `home.exportsOf("${file}").default` : undefined
    }
    const name = prefix === 'keyword' ? keywordThatCalls(ref, this.it.self) : prefix === 'formats' && key
    if (typeof name === 'string') this.#take([prefix === 'keyword' ? prefix : 'format', name])
    const place = typeof name === 'string' ? this.values.length - 1 : this.values.indexOf(ref)
    return place < 0 ? undefined : `values[${place}]`
  }

  #take (action: Action): string {
    const seen = this.#perform(action) ?? ''
    this.steps.push([seen, ...action])
    this.#anchors.push(this.#anchorsNow())
    return seen
  }

  #perform (action: Action): string | void {
    const { it, originals, values } = this
    const { self } = it
    switch (action[0]) {
      case 'ref': {
        const [, baseId, ref, anchors] = action
        this.#setAnchors(anchors)
        const target = originals.resolveRef.call(self, it.schemaEnv.root, baseId, ref)
        this.#resolved.set(`${baseId}\0${ref}`, target)
        return digest(this.#describeTarget(target) + this.#anchorsNow().join())
      }
      case 'url':
        // Before Ajv 8.10, `resolveUrl` takes no URI resolver.
        return originals.resolveUrl(...[it.opts.uriResolver, action[1], action[2]].slice(-originals.resolveUrl.length))
      case 'log':
        return void this.#logger[action[1]](...action.slice(2))
      case 'compile': {
        const { compile } = (self.RULES.all[action[1]] as Rule).definition as { compile: (value: unknown) => unknown }
        const made = this.#compiled[this.steps.length] = compile.call(self, action[2])
        const seen = `${values.indexOf(made)} ${typeof made} ${keywordThatCalls(made, self)}`
        values.push(made)
        return seen
      }
      case 'format':
        // Through Ajv's scope, since Ajv keeps using a format as it was at its first use.
        return void values.push(self.scope.value('formats', { key: action[1], ref: self.formats[action[1]] }).value.ref)
      case 'keyword':
        return void values.push((self.RULES.all[action[1]] as Rule).definition.validate)
      case 'end':
        this.#setAnchors(action[1])
        for (const part of ['props', 'items'] as const) {
          const value = action[2][part]
          it[part] = value === null ? it.gen.name(part) : structuredClone(value)
        }
    }
  }

  /**
   * Summarizes what a `$ref` led to: a schema that Ajv inlines, or one with its own function, maybe still compiling.
   */
  #describeTarget (target: unknown): string {
    const env = target instanceof this.originals.SchemaEnv ? target : undefined
    const value = env?.validate ?? target
    // Equal values share a constant.
    let text = `${this.values.indexOf(value)} ${typeof value} `
    this.values.push(value)
    if (env) {
      this.callees.push(env)
      text += JSON.stringify([env.$async, describeEvaluated(env.validate)])
    }
    // The keyword `discriminator` looks inside the schemas that it refers to.
    if (target === undefined || (env && !this.it.opts.discriminator)) return text
    const described = describeSchema(env ? env.schema : target, this.it.self, this.home)
    if (typeof described === 'string') return text + described
    this.why ??= described.why
    return ''
  }

  #anchorsNow (): string[] {
    return Object.keys(this.it.schemaEnv.root.dynamicAnchors)
  }

  #setAnchors (anchors: string[]): void {
    for (const anchor of anchors) this.it.schemaEnv.root.dynamicAnchors[anchor] = true
  }
}
