// Finds the specifiers that code loads: the 'p' in `import a from 'p'`, `import('p')` and `require('p')`.
import type { AnyNode, Program } from 'acorn'
import { literalOf } from './tree.js'

/** The helpers in which TypeScript, esbuild, Babel and SWC wrap a `require`, such as `__importDefault`. */
const INTEROP = /^(?:__import(?:Default|Star)|__toESM|_interop_?(?:require)?_?(?:default|wildcard|namespace)\w*)$/i

/** The specifier of an `import` statement, an `export … from` or an `import()`, if it is a literal. */
export function importedBy (node: AnyNode): string | undefined {
  return 'source' in node ? literalOf(node.source ?? undefined) : undefined
}

/** The specifiers of a module's `import` and `export … from` statements. */
export function specifiersOf (program: Program): string[] {
  return program.body.flatMap((statement) => importedBy(statement) ?? [])
}

/** The specifier, if the node is exactly `require('p')`. */
export function requiredBy (node: AnyNode): string | undefined {
  if (node.type !== 'CallExpression') return undefined
  return node.callee.type === 'Identifier' && node.callee.name === 'require' ? literalOf(node.arguments[0]) : undefined
}

/** The specifier in `require('p')`, in `require('p').a`, or in either inside a helper such as `__toESM(…)`. */
export function requiredWithin (node: AnyNode | null | undefined): string | undefined {
  if (node?.type === 'MemberExpression' && !node.computed) return requiredWithin(node.object)
  if (node?.type !== 'CallExpression') return undefined
  const { callee, arguments: [first, ...rest] } = node
  return isInterop(callee) && rest.every(({ type }) => type === 'Literal') ? requiredWithin(first) : requiredBy(node)
}

/** Matches `__toESM`, `tslib_1.__importStar`, and `_interop_require_default._` from SWC's package of helpers. */
function isInterop (callee: AnyNode): boolean {
  if (callee.type === 'MemberExpression') return !callee.computed && [callee.property, callee.object].some(isInterop)
  return callee.type === 'Identifier' && INTEROP.test(callee.name)
}
