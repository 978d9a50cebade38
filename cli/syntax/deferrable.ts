// Answers "can this import be deferred?" from a module's source, for `cache --defer` and for the profiler's advice.
//
// An import can wait if it is a top-level statement, and its variables are used only inside functions. Whether the
// package is safe to load late is another question, which cli/defer/trial.ts answers by loading it.
import type { AnyNode, Identifier, Program } from 'acorn'
import { declarationsOf } from './declarations.js'
import { treeOf } from './parse.js'
import { FOR_EFFECTS, resultOrReason, USED } from './reasons.js'
import { importedBy, requiredWithin } from './specifiers.js'
import { declaredBy, isAssigned, isFunction, isShadowed, isVariable, runsLater, varsOf, walk } from './tree.js'

/** One use of an imported variable. It `isConstructed` if it begins the callee of a `new`. */
interface Site { node: Identifier, parent: AnyNode, isConstructed: boolean }

export interface Imported {
  specifier: string
  /** For an ES module, the index of this import among the module's requests. */
  request?: number
  statements: AnyNode[]
  /** The variables that the import declares, each with its uses. In an ES module, `name` is the imported export. */
  locals: Map<string, { name?: string, sites: Site[] }>
  /** The reason why it cannot be deferred, if there is one. */
  eager?: string
}

/**
 * The linker's identifiers begin with `ª`, and deferring's with `º`. A file that has either letter, even as a Unicode
 * escape, is not edited.
 */
const HAS_MARKS = /[ªº]|\\u\{?0*[ab]a/i

/** A module's top-level imports, each with its verdict in `eager`. A module that cannot be edited has none. */
export function topLevelImportsIn (source: string, kind: 'module' | 'commonjs'): Imported[] {
  const program = HAS_MARKS.test(source) ? undefined : treeOf(source, kind)
  const imports = program && resultOrReason(() => importsOf(program))
  return Array.isArray(imports) ? imports : []
}

/** Whether the import at the offset `at` is written so that it can be deferred. */
export function canBeDeferred (source: string, isModule: boolean, at: number): boolean {
  return topLevelImportsIn(source, isModule ? 'module' : 'commonjs')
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
    // In `const a = tslib.__importDefault(require('a'))`, only the helper is a use of a variable.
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
    else if (!runsLater(path) || isAssigned(node, path)) owner.eager ??= USED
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
    const specifier = importedBy(statement)
    const imported = found.find((each) => each.specifier === specifier)
    if (!imported) continue
    imported.statements.push(statement)
    if (statement.type !== 'ImportDeclaration') imported.eager ??= 'a module passes its exports on'
    else if (statement.specifiers.length === 0) imported.eager ??= FOR_EFFECTS
  }
  return found
}

/** The top-level `require` calls that have a statement to themselves, such as `const { a } = require('p')`. */
function requires (program: Program): Imported[] {
  if (program.body.some((statement) => declaredBy(statement).includes('require'))) return []
  const declared = program.body.flatMap(declaredBy)
  return program.body.flatMap((statement): Imported[] => {
    const bare = statement.type === 'ExpressionStatement' && requiredWithin(statement.expression)
    if (bare) return [{ specifier: bare, statements: [statement], locals: new Map() }]
    if (statement.type !== 'VariableDeclaration' || statement.declarations.length > 1) return []
    const { id, init } = statement.declarations[0]!
    const specifier = requiredWithin(init)
    const names = declaredBy(statement)
    const isRedeclared = names.some((name) => declared.indexOf(name) !== declared.lastIndexOf(name))
    if (!specifier || !isPlain(id) || isRedeclared) return []
    return [{ specifier, statements: [statement], locals: new Map(names.map((name) => [name, { sites: [] }])) }]
  })
}

/** Whether a pattern is only names, like `{ a, b: { c } }`. A default or a computed key would run the module's code. */
function isPlain (pattern: AnyNode): boolean {
  return pattern.type === 'Identifier' || (pattern.type === 'ObjectPattern' && pattern.properties.every((each) => (
    each.type === 'Property' && !each.computed && isPlain(each.value)
  )))
}

/**
 * Whether the variable begins the callee of a `new`. Its replacement then needs parentheses: `new ºa().b()` would
 * construct `ºa` itself.
 */
function isConstructed (node: AnyNode, path: AnyNode[]): boolean {
  const outer = path.findLast((each) => (
    each.start !== node.start || (each.type !== 'MemberExpression' && each.type !== 'TaggedTemplateExpression')
  ))!
  return outer.type === 'NewExpression' && outer.callee.start === node.start
}
