// All that Ajv reads when it generates a function, but for what a `$ref` leads to, as text for a key.
// Read in its lib/compile/validate/ and lib/vocabularies/, and in src/limit.ts of ajv-formats.
import { digestOfAll, type Package } from '../schemas/packages.js'
import { NOT_PLAIN, shapeOf, type Tree } from '../schemas/shape.js'
import { fingerprintOf } from './ajv-meta.js'
import type { Ajv, Options, Rule, SchemaCxt, Validate } from './ajv-types.js'

/** Why no key can stand for a schema. */
export interface Refusal { why: string }

/** The functions of keywords that close over no configuration: what they generate follows from their files. */
const known = new WeakMap<object, { home: Package, name: string }>()
/** fast-json-stringify makes this one anew for each of its Ajvs, so it is known by its text. */
const FJS_TYPE
  = 'code(context){const{data}=contextcontext.fail(_`!${data}||typeof${data}.toJSON!=="function"`)}'

/** Called as a module loads, before the app can have put functions of its own into a definition. */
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

/** Of an object or a function in such a place, Ajv asks only that it is there. */
function describeFlag (value: unknown): string {
  if (typeof value === 'string') return `"${value}"`
  return Object(value) === value ? typeof value : String(value)
}

/** What is dynamic changes with each call, and is read then. */
export function describeEvaluated (validate: Validate | undefined): unknown {
  const known = validate?.evaluated
  return known && [known.dynamicProps ? 'dynamic' : known.props, known.dynamicItems ? 'dynamic' : known.items]
}

/** The schema, and the keywords and formats that it may use. A property that is named as a keyword counts as one. */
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
      // Generated code calls `validate`, whatever it is by then. Keywords that share one share a constant.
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

/** Ajv also passes the schema and the code so far, which the function could change. A hit calls it again. */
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

export function keywordThatCalls (validate: unknown, { RULES: { all } }: Ajv): string | undefined {
  return Object.keys(all).find((keyword) => (all[keyword] as Partial<Rule>).definition?.validate === validate)
}

/** Generated code calls a format, so only its kind counts. */
function describeFormat (format: unknown): string {
  if (format instanceof RegExp) return 'pattern'
  if (typeof format !== 'object' || !format) return describeFlag(format)
  const { type, validate, async, compare } = format as Tree
  return [type, validate, async, compare].map(describeFlag).join()
}
