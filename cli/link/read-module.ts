// Parses one file, and keeps only the facts that the linker needs. The syntax trees of thousands of files would not fit
// in memory.
import type { Program } from 'acorn'
import { type Declarations, declarationsOf } from '../syntax/declarations.js'
import { treeOf } from '../syntax/parse.js'
import { resultOrReason } from '../syntax/reasons.js'
import { importedBy, requiredBy, specifiersOf } from '../syntax/specifiers.js'
import { walk } from '../syntax/tree.js'
import { type Body, Editor, isCode } from './edits.js'
import { type Use, usesOf } from './uses.js'

export interface Linkable extends Declarations {
  uses: Map<string, Use>
  mark: string
  hasCode: boolean
  meta: 'paths' | 'whole' | undefined
  /** The slots that the module's functions assign to. They can change after it has been evaluated. */
  live: number[]
  callsOwn: boolean
  /** The edits that make the source a function body, or the reason why it cannot become one. */
  plain: Body | string
  /** The edits for a watched module (see plan.ts), or the reason why it cannot be watched. */
  watched: Body | string
}

/** The specifiers of a file's `import('…')` and `require('…')` calls, where they are string literals. */
export interface Literals { imports: string[], requires: string[] }

export interface Reading {
  /** A string is the reason why the module could not be analyzed. */
  linkable: Linkable | string
  /** The specifiers of the module's `import` and `export … from` statements. */
  specifiers: string[]
  literals?: Literals
}

export function readModule (source: string, withLiterals: boolean): Reading {
  const program = treeOf(source, 'module')
  if (!program) return { linkable: 'the parser does not accept it', specifiers: [] }
  const linkable = resultOrReason((): Linkable => {
    const declarations = declarationsOf(program)
    const uses = usesOf(program, source, declarations)
    for (const { slot } of uses.assignments) declarations.slots[slot]!.ignoresThis = false
    const editor = new Editor(program, source, declarations, uses)
    return {
      ...declarations,
      uses: uses.imports,
      mark: uses.mark,
      hasCode: program.body.some(isCode),
      meta: uses.metas.length === 0 ? undefined : uses.needsWholeMeta ? 'whole' : 'paths',
      live: [...new Set(uses.assignments.filter(({ later }) => later).map(({ slot }) => slot))],
      callsOwn: uses.callsOwn,
      plain: uses.unsupported ?? resultOrReason(() => editor.body(false)),
      watched: resultOrReason(() => editor.body(true))
    }
  })
  const specifiers = specifiersOf(program)
  // In V8 a substring can keep the whole string alive. Cloning copies the names, so that the source can be freed.
  return structuredClone({ linkable, specifiers, literals: withLiterals ? literalsIn(program) : undefined })
}

export function literalsOfScript (source: string): Literals | undefined {
  const program = /\b(?:require|import)\s*\(/.test(source) ? treeOf(source, 'commonjs') : undefined
  return program && structuredClone(literalsIn(program))
}

function literalsIn (program: Program): Literals {
  const literals: Literals = { imports: [], requires: [] }
  resultOrReason(() => walk(program, (node) => {
    const specifier = node.type === 'ImportExpression' ? importedBy(node) : requiredBy(node)
    if (specifier !== undefined) literals[node.type === 'ImportExpression' ? 'imports' : 'requires'].push(specifier)
  }))
  return literals
}
