// Helpers for reading acorn's syntax trees: walking, scopes, and what a node does. This file does not load the parser.
//
// A `path` is always the list of a node's ancestors, from the root to its parent.
import type { AnyNode, Pattern } from 'acorn'

const isNode = (value: unknown): value is AnyNode => typeof (value as AnyNode | null)?.type === 'string'

/** Calls `visit` for each node, parents first. If `visit` returns `false`, the node's children are skipped. */
export function walk (root: AnyNode, visit: (node: AnyNode, path: AnyNode[]) => boolean | void): void {
  const path: AnyNode[] = []
  function enter (node: AnyNode): void {
    if (visit(node, path) === false) return
    path.push(node)
    for (const key in node) {
      const value: unknown = node[key as keyof AnyNode]
      if (typeof value !== 'object') continue
      if (isNode(value)) enter(value)
      else if (Array.isArray(value)) for (const each of value) if (isNode(each)) enter(each)
    }
    path.pop()
  }
  enter(root)
}

export const isFunction = ({ type }: AnyNode): boolean => (
  type === 'FunctionDeclaration' || type === 'FunctionExpression' || type === 'ArrowFunctionExpression'
)

/** Whether a function reads the `this` that it is called with. */
export function hasOwnThis (outer: AnyNode): boolean {
  let found = false
  walk(outer, (node) => {
    found ||= node.type === 'ThisExpression'
    return !found && (node === outer || (node.type !== 'FunctionDeclaration' && node.type !== 'FunctionExpression'))
  })
  return found && outer.type !== 'ArrowFunctionExpression'
}

/** Whether this is a nameless function or class, which takes its `name` from what it is assigned to. */
export function isAnonymous (node: AnyNode): boolean {
  const isClass = node.type === 'ClassExpression' || node.type === 'ClassDeclaration'
  return (isFunction(node) || isClass) && !('id' in node && node.id)
}

/** The variables that a pattern declares: `a` and `c` for `{ a, b: [c] }`. */
export function namesIn (pattern: Pattern | null | undefined): string[] {
  switch (pattern?.type) {
    case 'Identifier': return [pattern.name]
    case 'AssignmentPattern': return namesIn(pattern.left)
    case 'RestElement': return namesIn(pattern.argument)
    case 'ArrayPattern': return pattern.elements.flatMap(namesIn)
    case 'ObjectPattern': return pattern.properties.flatMap((each) => namesIn('value' in each ? each.value : each))
    default: return []
  }
}

export function declaredBy (node: AnyNode | null | undefined): string[] {
  if (node?.type === 'VariableDeclaration') return node.declarations.flatMap(({ id }) => namesIn(id))
  return node?.type === 'FunctionDeclaration' || node?.type === 'ClassDeclaration' ? namesIn(node.id) : []
}

/** The names of the `var`s that are hoisted to this function body, static block or module. */
export function varsOf (body: AnyNode): string[] {
  const names: string[] = []
  walk(body, (node) => {
    if (node.type === 'VariableDeclaration' && node.kind === 'var') names.push(...declaredBy(node))
    return node === body || !(isFunction(node) || node.type === 'StaticBlock' || node.type.endsWith('Expression'))
  })
  return names
}

const scopes = new WeakMap<AnyNode, Set<string>>()

function namesOfScope (node: AnyNode, parent: AnyNode): string[] {
  switch (node.type) {
    case 'FunctionExpression': return [node.id, ...node.params].flatMap(namesIn)
    case 'FunctionDeclaration':
    case 'ArrowFunctionExpression': return node.params.flatMap(namesIn)
    case 'ClassExpression':
    case 'ClassDeclaration': return namesIn(node.id)
    case 'BlockStatement': return [...node.body.flatMap(declaredBy), ...isFunction(parent) ? varsOf(node) : []]
    case 'StaticBlock': return [...node.body.flatMap(declaredBy), ...varsOf(node)]
    case 'SwitchStatement': return node.cases.flatMap(({ consequent }) => consequent.flatMap(declaredBy))
    case 'ForStatement': return declaredBy(node.init)
    case 'ForInStatement':
    case 'ForOfStatement': return declaredBy(node.left)
    case 'CatchClause': return namesIn(node.param)
    default: return []
  }
}

/**
 * Whether `name` at this node refers to a variable of an inner scope, and not to the module's. `vars` are the module's
 * own `var`s.
 */
export function isShadowed (name: string, node: AnyNode, path: AnyNode[], vars: Set<string>): boolean {
  for (let i = path.length - 1; i > 0; i--) {
    const scope = path[i]!
    if (scope.type === 'SwitchStatement' && scope.discriminant === (path[i + 1] ?? node)) continue
    if (!scopes.has(scope)) scopes.set(scope, new Set(namesOfScope(scope, path[i - 1]!)))
    if (scopes.get(scope)!.has(name) && !(vars.has(name) && isOuterVar(name, scope, path.slice(0, i + 1)))) return true
  }
  return false
}

/** A `var` in a block or a loop outside all functions is hoisted to the module, and so shadows nothing. */
function isOuterVar (name: string, scope: AnyNode, path: AnyNode[]): boolean {
  return !path.some((each) => isFunction(each) || each.type === 'StaticBlock') && varsOf(scope).includes(name)
}

/** Whether an identifier names a variable, and not a property or a label. */
export function isVariable (node: AnyNode, parent: AnyNode): boolean {
  switch (parent.type) {
    case 'MemberExpression': return parent.computed || parent.object === node
    case 'Property':
    case 'MethodDefinition':
    case 'PropertyDefinition': return parent.computed || parent.value === node
    case 'LabeledStatement':
    case 'BreakStatement':
    case 'ContinueStatement':
    case 'MetaProperty': return false
    default: return true
  }
}

/** Whether this variable or member is assigned to, as in `a = 1`, `a++`, `[a] = list` or `for (a of list)`. */
export function isAssigned (node: AnyNode, path: AnyNode[]): boolean {
  for (let i = path.length - 1, inner = node; i >= 0; inner = path[i--]!) {
    const outer = path[i]!
    switch (outer.type) {
      case 'UpdateExpression': return true
      case 'AssignmentExpression':
      case 'ForInStatement':
      case 'ForOfStatement': return outer.left === inner
      case 'AssignmentPattern':
        if (outer.left !== inner) return false
        break
      case 'Property':
        if (outer.value !== inner) return false
        break
      case 'ArrayPattern':
      case 'ObjectPattern':
      case 'RestElement': break
      default: return false
    }
  }
  return false
}

/**
 * Whether evaluating a declaration neither runs code nor reads a variable. That holds for functions, literals, and
 * classes without `extends`, computed keys or static initializers.
 */
export function isInert (node: AnyNode | null | undefined): boolean {
  if (node?.type === 'VariableDeclaration') {
    return node.declarations.every(({ id, init }) => id.type === 'Identifier' && isInert(init))
  }
  if (node?.type === 'ClassDeclaration' || node?.type === 'ClassExpression') {
    return !node.superClass && node.body.body.every((each) => (
      each.type !== 'StaticBlock' && !each.computed && !(each.type === 'PropertyDefinition' && each.static)
    ))
  }
  return !node || isFunction(node) || node.type === 'Literal'
}

/** Whether code at this path is in a function or an instance field, and so may run after its top-level statement. */
export const runsLater = (path: AnyNode[]): boolean => (
  path.some((node) => isFunction(node) || (node.type === 'PropertyDefinition' && !node.static))
)

/** The value of a string literal, or of a template literal without `${…}`. */
export function literalOf (node: AnyNode | undefined): string | undefined {
  if (node?.type === 'TemplateLiteral') return node.expressions.length === 0 ? node.quasis[0]!.value.cooked! : undefined
  return node?.type === 'Literal' && typeof node.value === 'string' ? node.value : undefined
}

/** The name of a property, an import or an export, written as `a` or as `'a'`. It is empty for other expressions. */
export function nameOf (node: AnyNode): string {
  return node.type === 'Identifier' ? node.name : literalOf(node) ?? ''
}
