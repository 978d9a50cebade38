// The edits that turn an ES module's source into the body of a function. Each keeps all other code at its line and
// column, so stack traces and source maps stay right. cache/link/format.ts shows a whole linked module.
import type { AnyNode, ExportDefaultDeclaration, Program } from 'acorn'
import { type Edit, inOrder } from '../../cache/link/format.js'
import { declarationOf, type Declarations, DEFAULT } from '../syntax/declarations.js'
import { Unsupported } from '../syntax/reasons.js'
import { declaredBy, isAnonymous, isInert } from '../syntax/tree.js'
import type { Uses } from './uses.js'

export interface Body {
  edits: Edit[]
  /** The slots that the body assigns to through an accessor. The first has the accessor `ª.a`, the second `ª.b`. */
  assigned: number[]
}

const LINE_BREAK = /\r\n|[\n\r\u2028\u2029]/
const EXPORT_DEFAULT = /export(?:\s|\/\*[^]*?\*\/|\/\/.*)*default/y
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'

/**
 * The identifiers that the linker adds. With the mark `ª` they are `ª` (the object with the accessors), `ªp` (publishes
 * an export's value), `ªd` (holds a nameless default export) and `ªimportMeta`, which takes the place of `import.meta`
 * and is exactly as long.
 */
export function namesFor (mark: string): Record<'accessors' | 'put' | 'fallback' | 'meta', string> {
  return { accessors: mark, put: `${mark}p`, fallback: `${mark}d`, meta: `${mark}importMeta` }
}

export const accessorName = (index: number): string => (
  LETTERS[index % LETTERS.length]! + (index >= LETTERS.length ? Math.floor(index / LETTERS.length) : '')
)

/** Pads `text` to replace `old`, so that the code after it keeps its line and, if `text` fits, its column. */
export function blanked (old: string, text: string): string {
  const lines = old.split(LINE_BREAK)
  if (lines.length === 1) return text.padEnd(old.length)
  return text + '\n'.repeat(lines.length - 1) + ' '.repeat(lines.at(-1)!.length)
}

/** Whether a statement leaves anything to run. `import …`, `export * from …` and `export { a }` do not. */
export const isCode = (statement: AnyNode): boolean => (
  !['ImportDeclaration', 'ExportAllDeclaration', 'EmptyStatement'].includes(statement.type)
  && declarationOf(statement) != null
)

export class Editor {
  readonly #code: AnyNode[]
  readonly #names: ReturnType<typeof namesFor>
  #edits: Edit[] = []

  constructor (
    private readonly program: Program,
    private readonly source: string,
    private readonly declarations: Declarations,
    private readonly uses: Uses
  ) {
    this.#code = program.body.filter(isCode)
    this.#names = namesFor(uses.mark)
  }

  /**
   * Returns the module's edits. A `watched` body is for a module whose exports other modules can read while it runs, as
   * in a cycle. It publishes each export as soon as it is set, and not only at the end.
   */
  body (watched: boolean): Body {
    const start = this.source.startsWith('\uFEFF') ? 1 : 0
    this.#edits = this.source.startsWith('#!', start) ? [[start, start + 2, '//']] : []
    let next = 0
    for (const statement of this.program.body) {
      if (statement === this.#code[next]) next++
      this.#editStatement(statement, this.#code[next]?.start)
    }
    for (const { start, end } of this.uses.metas) this.#replace(start, end, this.#names.meta, end)
    const assigned = this.#editAssignments(watched)
    if (watched) this.#addCheckpoints()
    return { edits: this.#edits.sort(inOrder), assigned }
  }

  /**
   * Replaces a range of the source. `next` is the offset of the next code, if there is any. If that is on the same
   * line, `text` must fit into the range.
   */
  #replace (start: number, end: number, text: string, next: number | undefined): void {
    const old = this.source.slice(start, end)
    const isTight = next !== undefined && !LINE_BREAK.test(this.source.slice(end, next))
    if (isTight && text.length > old.length && !LINE_BREAK.test(old)) {
      throw new Unsupported('its lines have no room for what the linker adds')
    }
    this.#edits.push([start, end, isTight ? blanked(old, text) : blanked(old, text).replace(/ +$/, '')])
  }

  // Blanks the module syntax of one statement. What is left begins with a semicolon, since the previous line may have
  // relied on the keyword for automatic semicolon insertion.
  //
  //     import { b } from 'b'    →  ;
  //     export let count = b     →  ;      let count = b
  //     export { b }             →  ;
  #editStatement (statement: AnyNode, next: number | undefined): void {
    const { start, end } = statement
    if (statement.type === 'ExportDefaultDeclaration') return this.#editDefault(statement, next)
    if (statement.type === 'EmptyStatement' || (declarationOf(statement) === statement && isCode(statement))) return
    const declaration = isCode(statement) ? declarationOf(statement)! : undefined
    if (declaration) this.#replace(start, declaration.start, ';', declaration.start)
    else this.#replace(start, end, ';', next)
  }

  /**
   * Rewrites the three kinds of default export:
   *
   *     export default function f () {}  →  ;              function f () {}
   *     export default count + 1         →  ;ªd=           count + 1
   *     export default () => 1           →  ;ªd={default:  () => 1}.default;
   */
  #editDefault ({ start, end, declaration }: ExportDefaultDeclaration, next: number | undefined): void {
    EXPORT_DEFAULT.lastIndex = start
    const keywordEnd = start + EXPORT_DEFAULT.exec(this.source)![0].length
    const { fallback } = this.#names
    if (declaredBy(declaration).length > 0) return this.#replace(start, keywordEnd, ';', keywordEnd)
    if (!isAnonymous(declaration)) return this.#replace(start, keywordEnd, `;${fallback}=`, keywordEnd)
    // A nameless function or class must be named "default" from the start, since a class's static block can read the
    // name. As the value of a property `default`, it is.
    this.#replace(start, keywordEnd, `;${fallback}={default:`, keywordEnd)
    this.#replace(end > declaration.end && this.source[end - 1] === ';' ? end - 1 : end, end, '}.default;', next)
  }

  /**
   * Keeps live bindings live: an assignment to an export goes through an accessor, whose setter updates the importers.
   * An assignment at the top level needs that only in a watched body.
   *
   *     function inc () { count++ }  →  function inc () { ª.a  ++ }
   */
  #editAssignments (watched: boolean): number[] {
    const assignments = this.uses.assignments.filter(({ later }) => later || watched)
    // An accessor has to fit where the variable's name stood, so the shortest names get the shortest accessors.
    const byLength = assignments.toSorted((a, b) => a.node.name.length - b.node.name.length)
    const assigned = [...new Set(byLength.map(({ slot }) => slot))]
    for (const { slot, node: { start, end }, isPlain } of assignments) {
      if (!isPlain) throw new Unsupported('it assigns to an exported variable in a way that the linker cannot follow')
      this.#replace(start, end, `${this.#names.accessors}.${accessorName(assigned.indexOf(slot))}`, end)
    }
    return assigned
  }

  /**
   * For a watched body, publishes the exports declared so far before each statement that could run another module's
   * code. The call goes at the end of the previous statement:
   *
   *     export const b = 2  →  ;      const b = 2;ªp(0,b);
   *     f()                    f()
   */
  #addCheckpoints (): void {
    if (this.uses.hasInnerVar) {
      throw new Unsupported('it is in an import cycle, and exports a var that is declared in a block')
    }
    const { put, fallback } = this.#names
    const slotOf = new Map(this.declarations.slots.flatMap(({ local, kind }, slot) => (
      kind === 'function' ? [] : [[local, slot] as const]
    )))
    let due: string[] = []
    for (const [i, statement] of this.#code.entries()) {
      const node = declarationOf(statement)!
      if (due.length > 0 && !isInert(node)) {
        const calls = due.map((local) => `${put}(${slotOf.get(local)},${local === DEFAULT ? fallback : local});`)
        const { end } = this.#code[i - 1]!
        this.#replace(end, end, `;${calls.join('')}`, statement.start)
        due = []
      }
      const declared = declaredBy(node)
      if (statement.type === 'ExportDefaultDeclaration' && declared.length === 0) declared.push(DEFAULT)
      due.push(...declared.filter((local) => slotOf.has(local)))
      if (node.type === 'VariableDeclaration' && !isAtomic(node, (local) => slotOf.has(local))) {
        throw new Unsupported('it is in an import cycle, and runs code in the middle of declaring its exports')
      }
    }
  }
}

/**
 * Whether a declaration runs no more code once it has set an exported variable. It is false for
 * `export const a = 1, b = f()`: `f` could read `a`, and there is no place between the two to publish it.
 */
function isAtomic (node: AnyNode & { type: 'VariableDeclaration' }, isExported: (local: string) => boolean): boolean {
  const first = node.declarations.findIndex((each) => declaredBy({ ...node, declarations: [each] }).some(isExported))
  if (first < 0) return true
  const { id } = node.declarations[first]!
  const isSimple = id.type === 'Identifier' || (id.type === 'ObjectPattern' && id.properties.every((each) => (
    each.type === 'Property' && !each.computed && each.value.type === 'Identifier'
  )))
  return isSimple && isInert({ ...node, declarations: node.declarations.slice(first + 1) })
}
