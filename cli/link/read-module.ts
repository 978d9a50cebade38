// Parses a file, and keeps what linking needs of it. The trees of thousands of files would not fit in memory.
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
  /** The slots that its functions assign to. */
  live: number[]
  callsOwn: boolean
  /** Or why it cannot become a function. */
  plain: Body | string
  /** Or why others cannot see its exports while it runs. */
  watched: Body | string
}

/** What a file loads, as far as that is written out. */
export interface Literals { imports: string[], requires: string[] }

export interface Reading {
  /** Or why it could not be understood. */
  linkable: Linkable | string
  /** Those of its `import` and `export` statements. */
  specifiers: string[]
  literals?: Literals
}

export function treeOf (source: string, sourceType: 'module' | 'commonjs'): Program | undefined {
  try {
    // acorn allows a hashbang only at the very start.
    return parse(source.replace(/^\uFEFF#!/, '\uFEFF//'), { ecmaVersion: 'latest', sourceType })
  } catch {
    return undefined
  }
}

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
  // A name that the parser cut from the source would keep all of it alive.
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
