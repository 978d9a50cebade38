// Helpers for the source files that a boot has loaded: the packages that they import, and positions in them.
import type { AnyNode, Program } from 'acorn'
import { importedBy, requiredBy } from '../syntax/specifiers.js'
import { walk } from '../syntax/tree.js'

export const isTypeScript = (file: string): boolean => /\.[cm]?tsx?$/.test(file)

/** The package and the offset of each `import`, `import()`, `export … from` and `require` with a literal specifier. */
export function packageImportsIn (program: Program | undefined): { name: string, at: number }[] {
  const found: { name: string, at: number }[] = []
  if (!program) return found
  walk(program, (node) => {
    const specifier = importedBy(node) ?? requiredBy(node)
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
