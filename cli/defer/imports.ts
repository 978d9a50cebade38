// Finds a module's imports that could wait for their first use, and the edits that make them.
import type { AnyNode, Identifier, Program } from 'acorn'
import type { Edit } from '../../cache/link/format.js'
import { declarationsOf } from '../link/declarations.js'
import { accessorName, blanked } from '../link/edits.js'
import { attempt, treeOf } from '../link/read-module.js'
import {
  declaredBy, isFunction, isShadowed, isTarget, isVariable, literalOf, runsLater, varsOf, walk
} from '../link/syntax.js'
import { FOR_EFFECTS, USED } from './choice.js'

interface Site { node: Identifier, parent: AnyNode, isConstructed: boolean }

export interface Imported {
  specifier: string
  /** For an ES module. */
  request?: number
  statements: AnyNode[]
  /** Each variable, with the export that it stands for in an ES module, and its uses. */
  locals: Map<string, { name?: string, sites: Site[] }>
  /** Why it has to load where it is written. */
  eager?: string
}

/** The linker takes the first of its letters, and deferring the second. A file that has either is left as it is. */
const HAS_MARKS = /[ªº]|\\u\{?0*[ab]a/i
const MARK = 'º'
/** What compilers wrap a `require` in. */
const INTEROP = /^(?:__import(?:Default|Star)|__toESM|_interop_?(?:require)?_?(?:default|wildcard|namespace)\w*)$/i

/** Those of a module's source. A module that cannot be edited has none. */
export function importsIn (source: string, kind: 'module' | 'commonjs'): Imported[] {
  const program = HAS_MARKS.test(source) ? undefined : treeOf(source, kind)
  const imports = program && attempt(() => importsOf(program))
  return Array.isArray(imports) ? imports : []
}

/** For the profiler's advice: whether the import at this offset is written so that it could wait. */
export function canBeDeferred (source: string, isModule: boolean, at: number): boolean {
  return importsIn(source, isModule ? 'module' : 'commonjs')
    .some(({ eager, statements }) => !eager && statements.some(({ start, end }) => start <= at && at < end))
}

function importsOf (program: Program): Imported[] {
  const imports = program.sourceType === 'module' ? staticImports(program) : requires(program)
  const owners = new Map(imports.flatMap((each) => [...each.locals.keys()].map((local) => [local, each] as const)))
  const statements = new Set(imports.flatMap((each) => each.statements))
  const vars = new Set(varsOf(program))
  let hasEval = false
  walk(program, (node, path) => {
    if (statements.has(node) && node.type !== 'VariableDeclaration') return false
    // Of `const a = tslib.__importDefault(require('a'))`, only the helper is a use of a variable.
    const declarator = statements.has(path[1]!) && path.length === 3 ? path[2] : undefined
    if (declarator?.type === 'VariableDeclarator' && declarator.id === node) return false
    hasEval ||= node.type === 'WithStatement' || (node.type === 'Identifier' && node.name === 'eval')
    const hoisted = node.type === 'FunctionDeclaration' && program.sourceType !== 'module' && owners.get(node.id!.name)
    // Outside strict mode, `{ function parse () {} }` may also declare `parse` around the block.
    if (hoisted && !isFunction(path.at(-2) ?? program)) hoisted.eager ??= 'a block declares a function of its name'
    if (node.type !== 'Identifier') return
    const owner = owners.get(node.name)
    const parent = path.at(-1)!
    if (!owner || !isVariable(node, parent) || isShadowed(node.name, node, path, vars)) return
    if (parent.type === 'ExportSpecifier') owner.eager ??= 'a module passes its exports on'
    else if (!runsLater(path) || isTarget(node, path)) owner.eager ??= USED
    owner.locals.get(node.name)!.sites.push({ node, parent, isConstructed: isConstructed(node, path) })
  })
  for (const each of imports) {
    if ([...each.locals.values()].every(({ sites }) => sites.length === 0)) each.eager ??= FOR_EFFECTS
    if (hasEval) each.eager ??= 'a module that imports it has `eval` or `with`'
  }
  return imports
}

function staticImports (program: Program): Imported[] {
  const { requests, imports } = declarationsOf(program)
  const found = requests.map(({ specifier, isJson }, request): Imported => (
    { specifier, request, statements: [], locals: new Map(), eager: isJson ? USED : undefined }
  ))
  for (const [local, { request, name }] of imports) found[request]!.locals.set(local, { name, sites: [] })
  for (const statement of program.body) {
    const specifier = 'source' in statement ? literalOf(statement.source!) : undefined
    const imported = found.find((each) => each.specifier === specifier)
    if (!imported) continue
    imported.statements.push(statement)
    if (statement.type !== 'ImportDeclaration') imported.eager ??= 'a module passes its exports on'
    else if (statement.specifiers.length === 0) imported.eager ??= FOR_EFFECTS
  }
  return found
}

/** Those at the top level that have a statement to themselves, such as `const { a } = require('p')`. */
function requires (program: Program): Imported[] {
  if (program.body.some((statement) => declaredBy(statement).includes('require'))) return []
  const declared = program.body.flatMap(declaredBy)
  return program.body.flatMap((statement): Imported[] => {
    const bare = statement.type === 'ExpressionStatement' && requiredBy(statement.expression)
    if (bare) return [{ specifier: bare, statements: [statement], locals: new Map() }]
    if (statement.type !== 'VariableDeclaration' || statement.declarations.length > 1) return []
    const { id, init } = statement.declarations[0]!
    const specifier = requiredBy(init)
    const names = declaredBy(statement)
    const isRedeclared = names.some((name) => declared.indexOf(name) !== declared.lastIndexOf(name))
    if (!specifier || !isPlain(id) || isRedeclared) return []
    return [{ specifier, statements: [statement], locals: new Map(names.map((name) => [name, { sites: [] }])) }]
  })
}

/** The specifier of `require('p')`, of a member of that, or of either in a compiler's helper. */
export function requiredBy (node: AnyNode | null | undefined): string | undefined {
  if (node?.type === 'MemberExpression' && !node.computed) return requiredBy(node.object)
  if (node?.type !== 'CallExpression') return undefined
  const { callee, arguments: [first, ...rest] } = node
  if (callee.type === 'Identifier' && callee.name === 'require') return literalOf(first)
  return isInterop(callee) && rest.every(({ type }) => type === 'Literal') ? requiredBy(first) : undefined
}

/** As `__toESM`, `tslib_1.__importStar`, or `_interop_require_default._` from SWC's package of helpers. */
function isInterop (callee: AnyNode): boolean {
  if (callee.type === 'MemberExpression') return !callee.computed && [callee.property, callee.object].some(isInterop)
  return callee.type === 'Identifier' && INTEROP.test(callee.name)
}

/** A pattern that evaluates nothing of the module's. */
function isPlain (pattern: AnyNode): boolean {
  return pattern.type === 'Identifier' || (pattern.type === 'ObjectPattern' && pattern.properties.every((each) => (
    each.type === 'Property' && !each.computed && isPlain(each.value)
  )))
}

/** In `new a.b()`, a call in the place of `a` would become what is constructed. */
function isConstructed (node: AnyNode, path: AnyNode[]): boolean {
  const outer = path.findLast((each) => (
    each.start !== node.start || (each.type !== 'MemberExpression' && each.type !== 'TaggedTemplateExpression')
  ))!
  return outer.type === 'NewExpression' && outer.callee.start === node.start
}

/** Makes the edits of one file's edges. `runtime` is the global through which they reach the cache. */
export class EdgeEditor {
  #accessors = 0

  constructor (private readonly source: string, private readonly runtime: string) {}

  edit ({ request, statements, locals }: Imported, number: number): { uses: Edit[], statements: Edit[] } {
    const { source, runtime } = this
    const [loaded, init, pass] = ['', 'i', 'p'].map((suffix) => `${MARK}${number}${suffix}`)
    const uses: Edit[] = []
    let tail = `\n;var ${loaded};`
    for (const [local, { name, sites }] of locals) {
      const accessor = MARK + accessorName(this.#accessors++)
      const value = request === undefined
        ? `${loaded}||=${runtime}.use(${number},${init}),${local}`
        : `(${loaded}||=${runtime}.use(${number}))${name === undefined ? '' : `[${JSON.stringify(name)}]`}`
      tail += `function ${accessor}(){return ${value}}`
      for (const { node: { start, end }, parent, isConstructed } of sites) {
        const key = parent.type === 'Property' && parent.shorthand ? `${local}:` : ''
        uses.push([start, end, (isConstructed ? `(${accessor}())` : `${key}${accessor}()`).padEnd(end - start)])
      }
    }
    const [first] = statements
    if (first?.type === 'VariableDeclaration') {
      const { start, end } = first.declarations[0]!
      tail += `var ${[...locals.keys()]};function ${init}(){(${source.slice(start, end)})}`
        + `function ${pass}(){${loaded}||=${runtime}.pass(${number},${init})}`
    }
    const note = request === undefined ? `;${pass}();` : `import"data:text/javascript,${runtime}.pass(${number})";`
    return {
      uses: [...uses, [source.length, source.length, tail]],
      statements: statements.map(({ start, end }) => [start, end, blanked(source.slice(start, end), note)])
    }
  }
}
