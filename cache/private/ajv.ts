// Stores the validators that Ajv generates. Ajv has no hook before it generates code, and its standalone code cannot
// carry an app's formats and keywords. So the cache replaces `validateFunctionCode`, the step that generates one
// function. Ajv does all else as usual: it registers schemas, resolves references and fails on them. See
// `compileSchema` in
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/compile/index.ts
import { digest } from '../digest.js'
import { countUse, type Entries } from '../schemas/entries.js'
import type { Package } from '../schemas/packages.js'
import { nameOf } from '../schemas/shape.js'
import type { Entry } from '../store/pack.js'
import { explain, leaveOut, limit, miss } from '../tally.js'
import { type Resolve, skipAbsentIds } from './ajv-ids.js'
import { describeContext, describeSchema } from './ajv-key.js'
import { checkOnce, notePure } from './ajv-meta.js'
import { Trace } from './ajv-trace.js'
import type { Ajv, Originals, SchemaCxt, SchemaEnv, Validate } from './ajv-types.js'

/** Once this file of a copy of Ajv has loaded, so have all the files that `hookIntoAjv` needs. */
export const AJV_COMPILER = 'dist/compile/index.js'

/** test/integration/versions/ compares the oldest and the newest release with Ajv itself. */
const TESTED_MAJORS = [8]
/** The source of `compileSchema` has to contain these, or `HAND_OVER` could not pass it a ready-made function. */
const EXPECTED = [
  'validateFunctionCode', 'gen.optimize(', 'gen.toString()', 'gen.scopeRefs(', 'makeValidate(this, this.scope.get())'
]
/** The kinds of step that show that a validator calls a function of the app. */
const CALLS_THE_APP = ['format', 'keyword', 'compile']
const SILENT = { log () {}, warn () {}, error () {} }

const keptAfterBoot = new WeakSet<object>()
/** The schemas that Ajv is compiling without the cache, because their stored code was damaged. */
const bypassing = new WeakSet<SchemaEnv>()

/**
 * Keeps storing this Ajv's validators after the boot. It must have all its schemas by then, so their number is bounded.
 */
export function keepAfterBoot (ajv: object): void {
  keptAfterBoot.add(ajv)
}

export function hookIntoAjv (home: Package, entries: Entries): void {
  const untested = home.whyUntested(TESTED_MAJORS)
  if (untested) return limit(`no validators from ${untested}`)
  const compile = home.exportsOf<Originals>(AJV_COMPILER)
  const resolve = home.exportsOf<(Originals & Resolve) | undefined>('dist/compile/resolve.js')
  const validate = home.exportsOf<(Originals & { KeywordCxt?: unknown }) | undefined>('dist/compile/validate/index.js')
  const keyword = home.exportsOf<Originals | undefined>('dist/compile/validate/keyword.js')
  if (!validate?.KeywordCxt || !resolve?.resolveUrl || !keyword?.funcKeywordCode || compile.resolveRef?.length !== 3
    || !EXPECTED.every((part) => String(compile.compileSchema).includes(part))) {
    return limit('no validators from a copy of Ajv that is not as expected')
  }
  const originals = { ...compile, ...resolve, ...validate, ...keyword }
  const maker = new ValidatorMaker(home, originals, entries)
  skipAbsentIds(resolve)

  validate.validateFunctionCode = (it) => {
    const outer = Trace.current
    Trace.current = undefined
    try {
      maker.generate(it)
    } finally {
      Trace.current = outer
    }
  }
  compile.resolveRef = function (root, baseId, ref) {
    return Trace.current ? Trace.current.resolveRef(baseId, ref) : originals.resolveRef.call(this, root, baseId, ref)
  }
  keyword.funcKeywordCode = (cxt, definition) => {
    const trace = definition.compile ? Trace.current : undefined
    originals.funcKeywordCode(cxt, trace
      ? { ...definition, compile: (value: unknown) => trace.compileKeyword(cxt.keyword, value) }
      : definition)
  }
  resolve.resolveUrl = (...args) => {
    Trace.current?.meet(['url', ...args.slice(-2) as [string, string]])
    return originals.resolveUrl(...args)
  }
}

/** Evaluates a validator's code. `validate` is the forwarder that Ajv hands out, on which the code sets `errors`. */
type Make = (validate: Validate) => Validate

class ValidatorMaker {
  constructor (private readonly home: Package, private readonly originals: Originals,
    private readonly entries: Entries) {}

  generate (it: SchemaCxt): void {
    const { home, originals, entries } = this
    const { self, gen, schemaEnv: env } = it
    if (!(entries.areOpen || keptAfterBoot.has(self)) || bypassing.has(env)) return originals.validateFunctionCode(it)
    // Meta-schemas are not the app's schemas, so the tally does not count them.
    const counted = !env.root.meta
    const name = (): string => nameOf('validator', env.schema)
    const refuse = (why: string): void => counted ? leaveOut('schemas', name(), why) : explain(`${name()}: ${why}`)

    const context = describeContext(it)
    const schema = typeof context === 'string' ? describeSchema(env.schema, self, home) : context
    if (typeof schema !== 'string') {
      refuse(schema.why)
      return originals.validateFunctionCode(it)
    }
    const trace = new Trace(it, digest(home.digest + context + schema), home, originals)
    const entry = trace.find(entries)
    let make: Make
    if (entry) {
      if (counted) countUse(entry, name)
      make = this.#stored(entry, it, trace.values)
    } else {
      trace.generate()
      const code = trace.finish()
      if (!code) return refuse(trace.why!)
      gen.optimize = () => {}
      try {
        make = this.#evaluate(code, self, trace.values)
      } catch {
        // Ajv meets the same error next, and reports it.
        return
      }
      if (counted) entries.countNew(trace.key, name)
      entries.put(trace.key, trace.steps, code)
    }
    if (!counted && !trace.steps.some(([, kind]) => CALLS_THE_APP.includes(kind))) {
      notePure(it, trace.key, trace.callees)
    }
    // Ajv now compiles only `return scope.cached`, which yields the forwarder.
    self.scope.get().cached = forwarder(make, env.meta ? entries : undefined)
    Object.assign(gen, HAND_OVER)
  }

  #evaluate (code: string, ajv: Ajv, values: unknown[]): Make {
    return new Function('self', 'home', 'values', 'validate', code).bind(undefined, ajv, this.home, values) as Make
  }

  /**
   * Makes a validator from its entry. If the code is damaged, Ajv compiles a copy of the schema's environment instead.
   */
  #stored (entry: Entry, { self, opts, schemaEnv: env }: SchemaCxt, values: unknown[]): Make {
    return (validate) => {
      const code = this.entries.codeOf(entry)
      if (code) return this.#evaluate(code, self, values)(validate)
      miss('schemas', nameOf('validator', env.schema), 'its code is damaged')
      const twin = Object.assign(new this.originals.SchemaEnv({}), env, { validate: undefined })
      const usual = { opts: self.opts, logger: self.logger }
      bypassing.add(twin)
      Object.assign(self, { opts, logger: SILENT })
      try {
        this.originals.compileSchema.call(self, twin)
      } finally {
        Object.assign(self, usual)
      }
      return function (data, context) {
        const compiled = twin.validate as unknown as Validate
        const valid = compiled.call(this, data, context)
        validate.errors = compiled.errors
        if (compiled.evaluated) validate.evaluated = compiled.evaluated
        return valid
      }
    }
  }
}

/** Replaces the methods with which `compileSchema` gets its source from the code generator. */
const HAND_OVER = { optimize () {}, scopeRefs: () => '', toString: () => 'scope.cached' }

/**
 * The validator that Ajv hands out. It reads and evaluates the real one at its first call. `checks` is given for a
 * meta-schema's validator, which can then skip the schemas that have passed before.
 */
function forwarder (make: Make, checks: Entries | undefined): Validate {
  let run: Validate | undefined
  const validate: Validate = checks
    ? function (data, context) {
      const call = (): unknown => (run ??= make(validate)).call(this, data, context)
      return context ? call() : checkOnce(validate, data, checks, call)
    }
    : function (data, context) {
      return (run ??= make(validate)).call(this, data, context)
    }
  return validate
}
