// Finds the variables that a file's imports declare, and each use of them, so that unused.ts can check which uses ran.
// Unlike cli/syntax/deferrable.ts it includes a `require` anywhere, since the user can move any of them by hand.
import type { AnyNode, ImportDeclaration, Program } from 'acorn'
import { requiredWithin } from '../../syntax/specifiers.js'
import { isFunction, isShadowed, isVariable, nameOf, namesIn, varsOf, walk } from '../../syntax/tree.js'

export interface Use {
  at: number
  /** The name of the function that is called there, as in `new A()` or `a.b()`. */
  callee: string | undefined
  /** An `await import()` could go here: the use is in an async function, or at the top level of an ES module. */
  canAwait: boolean
}

export interface Declaration {
  specifier: string
  /** An `import` statement, or the declarator of a `require`. */
  node: AnyNode
  /** The variables that it declares, each with the name under which the package exports it. */
  names: Map<string, string>
  uses: Use[]
}

export function declarationsIn (program: Program, isModule: boolean): Declaration[] {
  const found: Declaration[] = []
  const inner = new Set<Declaration>()
  walk(program, (node, path) => {
    if (node.type === 'ImportDeclaration') {
      found.push({ specifier: String(node.source.value), node, names: namesImportedBy(node), uses: [] })
    }
    const specifier = node.type === 'VariableDeclarator' && node.init && requiredWithin(node.init)
    if (!specifier || path.at(-2)!.type === 'ExportNamedDeclaration') return
    const names = new Map(namesIn(node.id).map((name) => [name, name]))
    for (const each of node.id.type === 'ObjectPattern' ? node.id.properties : []) {
      if (each.type === 'Property' && each.value.type === 'Identifier') names.set(each.value.name, nameOf(each.key))
    }
    found.push({ specifier, node, names, uses: [] })
    if (path.length > 2) inner.add(found.at(-1)!)
  })

  const nodes = new Set(found.map(({ node }) => node))
  const vars = new Set(varsOf(program))
  walk(program, (node, path) => {
    if (nodes.has(node)) return false
    if (node.type !== 'Identifier' || !isVariable(node, path.at(-1)!)) return true
    for (const declaration of found.filter(({ names }) => names.has(node.name))) {
      // For a `require` that is not at the top level, scopes are ignored: every variable of that name counts as a use.
      if (!inner.has(declaration) && isShadowed(node.name, node, path, vars)) continue
      const callee = calleeOf(node, path, declaration.names.get(node.name)!)
      declaration.uses.push({ at: node.start, callee, canAwait: canAwait(path, isModule) })
    }
    return true
  })
  return found
}

function namesImportedBy ({ specifiers }: ImportDeclaration): Map<string, string> {
  return new Map(specifiers.map((each) => [each.local.name, nameOf('imported' in each ? each.imported : each.local)]))
}

function calleeOf (variable: AnyNode & { name: string }, path: AnyNode[], exported: string): string | undefined {
  let node: AnyNode = variable
  let name = exported === 'default' ? variable.name : exported
  for (const outer of path.toReversed()) {
    if ('callee' in outer) return outer.callee === node ? name : undefined
    if (outer.type === 'MemberExpression' && !outer.computed && node === variable) name = nameOf(outer.property)
    // Compilers write `(0, a.b)()`.
    else if (outer.type !== 'SequenceExpression' || outer.expressions.at(-1) !== node) return undefined
    node = outer
  }
  return undefined
}

/** There is no place for an `await` statement before a parameter's default, a class's field, or an `export { … }`. */
function canAwait (path: AnyNode[], isModule: boolean): boolean {
  const at = path.findLastIndex((node) => isFunction(node) || node.type === 'ClassBody')
  const owner = path[at]
  if (!owner) return isModule && path.at(-1)!.type !== 'ExportSpecifier'
  return 'async' in owner && owner.async && !owner.params.includes(path[at + 1] as never)
}
