// Helpers for the source files that a boot has loaded: the packages that they import, and positions in them.
import { type AnyNode, parse, type Program } from 'acorn'
import { literalOf, walk } from '../link/syntax.js'

export const isTypeScript = (file: string): boolean => /\.[cm]?tsx?$/.test(file)

/** It is `undefined` for what is not JavaScript, such as TypeScript. */
export function treeOf (source: string): Program | undefined {
  for (const sourceType of ['module', 'commonjs'] as const) {
    try {
      const program = parse(source, { ecmaVersion: 'latest', sourceType })
      // A generated chain of thousands of operators parses, and is too deep to walk.
      walk(program, () => {})
      return program
    } catch {
      continue
    }
  }
  return undefined
}

/** The specifier of `require('…')`. */
export function requiredBy (node: AnyNode): string | undefined {
  if (node.type !== 'CallExpression') return undefined
  return node.callee.type === 'Identifier' && node.callee.name === 'require' ? literalOf(node.arguments[0]) : undefined
}

/** The package and the offset of each `import`, `import()`, `export … from` and `require` with a literal specifier. */
export function importsIn (program: Program | undefined): { name: string, at: number }[] {
  const found: { name: string, at: number }[] = []
  if (!program) return found
  walk(program, (node) => {
    const specifier = 'source' in node ? literalOf(node.source ?? undefined) : requiredBy(node)
    if (!specifier || specifier.startsWith('.')) return
    found.push({ name: specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/'), at: node.start })
  })
  return found
}

/** The nodes around an offset, outermost first. */
export function pathTo (program: AnyNode, at: number): AnyNode[] {
  const found: AnyNode[] = []
  walk(program, (node) => node.start <= at && at < node.end && Boolean(found.push(node)))
  return found
}

export const lineAt = (source: string, at: number): number => source.slice(0, at).split('\n').length
export const columnAt = (source: string, at: number): number => at - source.slice(0, at).lastIndexOf('\n')

export function offsetOf (source: string, { line, column }: { line: number, column: number }): number {
  return source.split('\n', line - 1).reduce((at, text) => at + text.length + 1, column - 1)
}
