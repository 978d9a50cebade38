// Finds the variables that are mutable state, such as a timer's last sample. They are left out of closures, since their
// values depend on how long the boot took.
import type { AnyNode } from 'acorn'
import { treeOfEither } from '../syntax/parse.js'
import { declaredBy, isAssigned, isFunction, isVariable, walk } from '../syntax/tree.js'

/**
 * The names in a script that one function declares with `let`, and a function inside it assigns to, such as `n` in
 * `let n = 0; return () => n++`. Any other `let` keeps the value that its function left in it. In a script that cannot
 * be parsed, every `let` counts.
 */
export function stateIn (source: string): Set<string> {
  const lets = new Set(source.match(/(?<=\blet )[\w$]+/g))
  const program = lets.size > 0 && treeOfEither(source)
  if (!program) return lets
  const declared = new Map<AnyNode | undefined, string[]>()
  const assigned: [name: string, functions: AnyNode[]][] = []
  walk(program, (node, path) => {
    if (node.type === 'VariableDeclaration' && node.kind === 'let') {
      const owner = path.findLast(isFunction)
      declared.set(owner, [...declared.get(owner) ?? [], ...declaredBy(node)])
    } else if (node.type === 'Identifier' && isVariable(node, path.at(-1)!) && isAssigned(node, path)) {
      assigned.push([node.name, path.filter(isFunction)])
    }
  })
  return new Set(assigned.flatMap(([name, functions]) => {
    const owner = [undefined, ...functions].findLastIndex((each) => declared.get(each)?.includes(name))
    return owner !== -1 && owner < functions.length ? name : []
  }))
}
