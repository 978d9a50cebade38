// Parses one file, and keeps only the facts that the linker needs. The syntax trees of thousands of files would not fit
// in memory.
import { type AnyNode, parse, type Program } from 'acorn'
import { type Declarations, declarationsOf } from './declarations.js'
import { type Body, Editor, isCode } from './edits.js'
import { literalOf, Unfit, walk } from './syntax.js'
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

export function treeOf (source: string, sourceType: 'module' | 'commonjs'): Program | undefined {
  try {
    // acorn allows a hashbang only at offset 0, so not after a byte order mark. See `allowHashBang` in the Parser's
    // constructor: https://github.com/acornjs/acorn/blob/8.19.2/acorn/src/state.js
    return parse(source.replace(/^\uFEFF#!/, '\uFEFF//'), { ecmaVersion: 'latest', sourceType })
  } catch {
    return undefined
  }
}

/** Returns what `make` returns, or the reason if it throws `Unsupported` or overflows the stack. */
export function attempt<T> (make: () => T): T | string {
  try {
    return make()
  } catch (error) {
    if (error instanceof RangeError) return 'its code is nested too deeply'
    if (error instanceof Unfit) return error.message
    throw error
  }
}

export function readModule (source: string, withLiterals: boolean): Reading {
  const program = treeOf(source, 'module')
  if (!program) return { linkable: 'the parser does not accept it', specifiers: [] }
  const linkable = attempt((): Linkable => {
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
      plain: uses.unfit ?? attempt(() => editor.body(false)),
      watched: attempt(() => editor.body(true))
    }
  })
  const specifiers = specifiersOf(program)
  // In V8 a substring can keep the whole string alive. Cloning copies the names, so that the source can be freed.
  return structuredClone({ linkable, specifiers, literals: withLiterals ? literalsIn(program) : undefined })
}

export function specifiersOf (program: Program): string[] {
  return program.body.flatMap((each) => 'source' in each ? literalOf(each.source!) ?? [] : [])
}

export function literalsOfScript (source: string): Literals | undefined {
  const program = /\b(?:require|import)\s*\(/.test(source) ? treeOf(source, 'commonjs') : undefined
  return program && structuredClone(literalsIn(program))
}

function literalsIn (program: Program): Literals {
  const literals: Literals = { imports: [], requires: [] }
  const add = (list: string[], node: AnyNode | undefined): void => void list.push(...[literalOf(node) ?? []].flat())
  attempt(() => walk(program, (node) => {
    if (node.type === 'ImportExpression') add(literals.imports, node.source)
    if (node.type === 'CallExpression' && node.callee.type === 'Identifier' && node.callee.name === 'require') {
      add(literals.requires, node.arguments[0])
    }
  }))
  return literals
}
