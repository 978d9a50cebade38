// Builds the text that a validator's key is a digest of. It covers all that Ajv reads while it generates the function:
// the schema, the options, and the keywords and formats in use. What a `$ref` leads to is covered by ajv-trace.ts. See
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/compile/validate/index.ts
// https://github.com/ajv-validator/ajv-formats/blob/v3.0.1/src/limit.ts
import { digestOfAll, type Package } from '../schemas/packages.js'
import { NOT_PLAIN, shapeOf, type Tree } from '../schemas/shape.js'
import { fingerprintOf } from './ajv-meta.js'
import type { Ajv, Options, Rule, SchemaCxt, Validate } from './ajv-types.js'

/** The reason why a schema cannot be given a key, and so is left out. */
export interface Refusal { why: string }

/**
 * The code generators of Ajv's and its plugins' own keywords. They close over no configuration, so their package's
 * files determine what they generate.
 */
const known = new WeakMap<object, { home: Package, name: string }>()
/** The generator of `fjs_type`. fast-json-stringify makes it anew for each Ajv, so it is recognized by its text. */
const FJS_TYPE
  = 'code(context){const{data}=contextcontext.fail(_`!${data}||typeof${data}.toJSON!=="function"`)}'

/** Adds a module's keywords to `known`. It is called as the module loads, before the app can have patched them. */
export function noteKeywords (home: Package, file: string, exports: Tree): void {
  if (!file.includes('vocabular') && file !== 'dist/limit.js') return
  for (const name of ['default', 'formatLimitDefinition']) {
    const { code, error, $dataError } = Object(exports[name]) as Record<string, Tree | undefined>
    const parts = [code, error?.message, error?.params, $dataError?.message, $dataError?.params]
    for (const [i, part] of parts.entries()) {
      if (typeof part === 'function' && !known.has(part)) known.set(part, { home, name: file + i })
    }
  }
}

/** These options reach generated code only through the keywords, formats and references that a schema uses. */
const INDIRECT = new Set(['keywords', 'formats', 'schemas', 'meta', 'defaultMeta', 'logger', 'uriResolver'])

/** The part of a key that is not the schema: Ajv's options, and the function's place in its root schema. */
export function describeContext ({ opts, schemaEnv: env, baseId, errSchemaPath }: SchemaCxt): string | Refusal {
  const { source, process, regExp, optimize, es5, lines } = opts.code
  if (opts.jtd) return { why: 'it is a JSON Type Definition' }
  if (source || process || (regExp && (regExp as Tree).code !== 'new RegExp')) {
    return { why: 'Ajv has the option code.source, code.process or code.regExp' }
  }
  const { root } = env
  return describeOptions(opts) + JSON.stringify([
    optimize, es5, lines, baseId, errSchemaPath, env.baseId, env.meta, env === root,
    root.baseId, root.$async, root.dynamicAnchors, describeEvaluated(root.validate)
  ])
}

function describeOptions (opts: Options): string {
  let text = ''
  for (const name in opts) if (!INDIRECT.has(name)) text += `${name}=${describeFlag(opts[name])},`
  return text
}

/** Describes an option or a field. For an object or a function, only its presence affects the generated code. */
function describeFlag (value: unknown): string {
  if (typeof value === 'string') return `"${value}"`
  return Object(value) === value ? typeof value : String(value)
}

/** Describes the properties and items that a validator evaluates. Dynamic ones are read at run time, not keyed. */
export function describeEvaluated (validate: Validate | undefined): unknown {
  const known = validate?.evaluated
  return known && [known.dynamicProps ? 'dynamic' : known.props, known.dynamicItems ? 'dynamic' : known.items]
}

/** Describes a schema, with the keywords and formats that it may use. A property with a keyword's name counts too. */
export function describeSchema (schema: unknown, ajv: Ajv, home: Package): string | Refusal {
  const { keywords, rules, post } = ajv.RULES
  const words = new Set<string>()
  const formats = new Set<string>()
  let changes = false
  const shape = shapeOf(schema, (key, value, { type }) => {
    if (keywords[key]) words.add(key)
    if (key === 'format' && typeof value === 'string') formats.add(value)
    if (key === 'nullable' && value === true && Array.isArray(type) && !type.includes('null')) changes = true
  })
  if (shape === undefined) return { why: NOT_PLAIN }
  if (changes) return { why: 'Ajv adds "null" to a list of types in it' }

  let text = `${shape}\n${[...words].join()}`
  for (const group of [...rules, post]) {
    for (const rule of group.rules) {
      const implied = rule.definition.implements as string[] | undefined
      if (!words.has(rule.keyword) && !implied?.some((word) => words.has(word))) continue
      const described = describeRule(rule, ajv, home)
      if (!described) return { why: `the keyword "${rule.keyword}" runs code that no key covers while it compiles` }
      text += `\n${group === post ? 'post' : group.type} ${described}`
    }
  }
  for (const name of formats) text += `\n${describeFormat(ajv.formats[name])}`
  return text
}

function describeRule ({ keyword, definition }: Rule, ajv: Ajv, home: Package): string | undefined {
  let text = keyword
  for (const field in definition) {
    const value = definition[field]
    let part: string | undefined
    if (typeof value === 'function') {
      // Stored code calls the running process's `validate`. The key says only which keywords share one function, since
      // those share a constant in the code.
      if (field === 'validate') part = keywordThatCalls(value, ajv)
      else if (field === 'validateSchema') part = fingerprintOf(value as Validate)
      else if (field === 'compile') part = seesOnlyItsValue(value) ? 'called' : undefined
      else part = describeCode(value, home)
    } else if (value && (field === 'error' || field === '$dataError')) {
      const message = describeCode((value as Tree).message, home)
      const params = describeCode((value as Tree).params, home)
      part = message && params && message + params
    } else {
      part = Array.isArray(value) ? value.join() : describeFlag(value)
    }
    if (part === undefined) return undefined
    text += ` ${field}=${part}`
  }
  return text
}

/**
 * Whether a keyword's `compile` takes only the keyword's value, so that a hit can call it again. Ajv also passes the
 * parent schema and its own context, which a function that takes them could change.
 */
function seesOnlyItsValue (compile: object): boolean {
  const source = Function.prototype.toString.call(compile)
  return /^(?:[\w\s]*\(\s*\w+\s*\)|\w+\s*=>)/.test(source) && !source.includes('arguments')
}

function describeCode (code: unknown, ajvHome: Package): string | undefined {
  if (Object(code) !== code) return describeFlag(code)
  const { home, name } = known.get(code as object) ?? {}
  if (home === ajvHome) return name
  // A plugin may generate with another copy of Ajv than the one that it is added to.
  if (home) return name + digestOfAll(/^ajv/)
  return typeof code === 'function' && String(code).replace(/\s/g, '') === FJS_TYPE ? 'fjs_type' : undefined
}

/** The name of the first keyword whose definition has this `validate` function. */
export function keywordThatCalls (validate: unknown, { RULES: { all } }: Ajv): string | undefined {
  return Object.keys(all).find((keyword) => (all[keyword] as Partial<Rule>).definition?.validate === validate)
}

/** Describes a format by its kind alone, since stored code calls the format of the running process. */
function describeFormat (format: unknown): string {
  if (format instanceof RegExp) return 'pattern'
  if (typeof format !== 'object' || !format) return describeFlag(format)
  const { type, validate, async, compare } = format as Tree
  return [type, validate, async, compare].map(describeFlag).join()
}
