// Reads an ES module's `import` and `export` statements into tables.
import type { AnyNode, ImportDeclaration, Program } from 'acorn'
import { Unsupported } from './reasons.js'
import { declaredBy, hasOwnThis, isFunction, nameOf, varsOf } from './tree.js'

/** A module that this one imports from. Statements with the same specifier and attributes share one request. */
export interface Request { specifier: string, isJson: boolean }

/** An export of a requested module, as in `import { name }`. Without `name` it is the namespace: `import * as ns`. */
export interface Reference { request: number, name?: string }

/** A variable that the module declares and exports. */
export interface Slot {
  local: string
  /**
   * What the variable holds before its declaration has run: a function is hoisted with its value, a `var` is undefined,
   * and a `let`, `const` or `class` is in its temporal dead zone.
   */
  kind: 'function' | 'var' | 'lexical'
  isConstant: boolean
  /** The value is a function that never reads `this`, so `ns.f()` and `f()` do the same. */
  ignoresThis: boolean
  /** True for `export default function () {}`. Node hoists that, but its linked form is an assignment. */
  isUnhoisted?: boolean
}

export interface Declarations {
  requests: Request[]
  /** The imported bindings, by local name. */
  imports: Map<string, Reference>
  /** The exported variables, in the order in which they are declared. */
  slots: Slot[]
  /** By exported name: the index of a slot, or a reference for a re-export. */
  exports: Map<string, number | Reference>
  /** The request of each `export * from`, as an index into `requests`. */
  stars: number[]
}

/** The local name for `export default <expression>`. It is no valid identifier, so it cannot clash with one. */
export const DEFAULT = '*default*'

/** A statement without its `export` or `export default`. There is none for `export { a }`. */
export function declarationOf (statement: AnyNode): AnyNode | null | undefined {
  const isExport = statement.type === 'ExportNamedDeclaration' || statement.type === 'ExportDefaultDeclaration'
  return isExport ? statement.declaration : statement
}

export function declarationsOf (program: Program): Declarations {
  const requests: Request[] = []
  const indices = new Map<string, number>()
  const imports = new Map<string, Reference>()
  const exports = new Map<string, number | Reference>()
  const locals = new Map<string, string>()
  const stars: number[] = []

  function requestOf (statement: Pick<ImportDeclaration, 'source' | 'attributes'>): number {
    const attributes = statement.attributes.map(({ key, value }) => `${nameOf(key)}=${value.value}`).join()
    if (attributes && attributes !== 'type=json') throw new Unsupported('it imports with an unusual attribute')
    const specifier = nameOf(statement.source)
    const key = `${attributes} ${specifier}`
    if (!indices.has(key)) indices.set(key, requests.push({ specifier, isJson: attributes !== '' }) - 1)
    return indices.get(key)!
  }

  for (const statement of program.body) {
    if (statement.type === 'ImportDeclaration') {
      const request = requestOf(statement)
      for (const each of statement.specifiers) {
        const name = each.type === 'ImportSpecifier' ? nameOf(each.imported) : 'default'
        imports.set(each.local.name, each.type === 'ImportNamespaceSpecifier' ? { request } : { request, name })
      }
    } else if (statement.type === 'ExportAllDeclaration') {
      const request = requestOf(statement)
      if (statement.exported) exports.set(nameOf(statement.exported), { request })
      else stars.push(request)
    } else if (statement.type === 'ExportNamedDeclaration') {
      const request = statement.source ? requestOf(statement as ImportDeclaration & typeof statement) : undefined
      for (const name of declaredBy(statement.declaration)) locals.set(name, name)
      for (const { local, exported } of statement.specifiers) {
        if (request === undefined) locals.set(nameOf(exported), nameOf(local))
        else exports.set(nameOf(exported), { request, name: nameOf(local) })
      }
    } else if (statement.type === 'ExportDefaultDeclaration') {
      locals.set('default', declaredBy(statement.declaration)[0] ?? DEFAULT)
    }
  }

  const slots = slotsOf(program, new Set(locals.values()))
  const slotOf = new Map(slots.map(({ local }, slot) => [local, slot]))
  for (const [name, local] of locals) exports.set(name, imports.get(local) ?? slotOf.get(local)!)
  return { requests, imports, slots, exports, stars }
}

function slotsOf (program: Program, exported: Set<string>): Slot[] {
  const slots: Slot[] = []
  function add (local: string, kind: Slot['kind'], isConstant: boolean, value?: AnyNode | null): void {
    if (!exported.delete(local)) return
    const ignoresThis = value != null && isFunction(value) && !hasOwnThis(value)
    const isUnhoisted = local === DEFAULT && value?.type === 'FunctionDeclaration'
    slots.push({ local, kind, isConstant, ignoresThis, isUnhoisted })
  }
  for (const statement of program.body) {
    const node = declarationOf(statement)
    const [name] = declaredBy(node)
    if (node?.type === 'VariableDeclaration') {
      const isConstant = node.kind !== 'var' && node.kind !== 'let'
      for (const declarator of node.declarations) {
        for (const local of declaredBy({ ...node, declarations: [declarator] })) {
          const value = declarator.id.type === 'Identifier' && isConstant ? declarator.init : undefined
          add(local, node.kind === 'var' ? 'var' : 'lexical', isConstant, value)
        }
      }
    } else if (name !== undefined) {
      add(name, node!.type === 'FunctionDeclaration' ? 'function' : 'lexical', false, node)
    } else if (statement.type === 'ExportDefaultDeclaration') {
      add(DEFAULT, 'lexical', true, node)
    }
  }
  if (exported.size > 0) for (const local of varsOf(program)) add(local, 'var', false)
  return slots
}
