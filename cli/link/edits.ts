// The edits that make an ES module's source the body of a function. No other code changes its line or its column.
import type { AnyNode, ExportDefaultDeclaration, Program } from 'acorn'
import { type Edit, inOrder } from '../../cache/link/format.js'
import { declarationOf, type Declarations, DEFAULT } from './declarations.js'
import { declaredBy, isAnonymous, isDormant, Unfit } from './syntax.js'
import type { Uses } from './uses.js'

export interface Body {
  edits: Edit[]
  /** The slots that it assigns to through an accessor, in the order of the accessors' names. */
  assigned: number[]
}

const LINE_BREAK = /\r\n|[\n\r\u2028\u2029]/
const EXPORT_DEFAULT = /export(?:\s|\/\*[^]*?\*\/|\/\/.*)*default/y
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'

/** The identifiers that the linker adds. `meta` is as long as `import.meta`. */
export function namesFor (mark: string): Record<'accessors' | 'put' | 'fallback' | 'meta', string> {
  return { accessors: mark, put: `${mark}p`, fallback: `${mark}d`, meta: `${mark}importMeta` }
}

export const accessorName = (index: number): string => (
  LETTERS[index % LETTERS.length]! + (index >= LETTERS.length ? Math.floor(index / LETTERS.length) : '')
)

/** `text`, and then blanks that keep what follows `old` at its line and, if there is room, at its column. */
export function blanked (old: string, text: string): string {
  const lines = old.split(LINE_BREAK)
  if (lines.length === 1) return text.padEnd(old.length)
  return text + '\n'.repeat(lines.length - 1) + ' '.repeat(lines.at(-1)!.length)
}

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

  /** `watched` is for a module whose exports others can see while its body runs. It passes each on as it is set. */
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

  /** `next` is where the code goes on, if it does. What is before that on its line has to keep its width. */
  #replace (start: number, end: number, text: string, next: number | undefined): void {
    const old = this.source.slice(start, end)
    const isTight = next !== undefined && !LINE_BREAK.test(this.source.slice(end, next))
    if (isTight && text.length > old.length && !LINE_BREAK.test(old)) {
      throw new Unfit('its lines have no room for what the linker adds')
    }
    this.#edits.push([start, end, isTight ? blanked(old, text) : blanked(old, text).replace(/ +$/, '')])
  }

  // Each begins with a semicolon, since the line before may have relied on the keyword to end it.
  #editStatement (statement: AnyNode, next: number | undefined): void {
    const { start, end } = statement
    if (statement.type === 'ExportDefaultDeclaration') return this.#editDefault(statement, next)
    if (statement.type === 'EmptyStatement' || (declarationOf(statement) === statement && isCode(statement))) return
    const declaration = isCode(statement) ? declarationOf(statement)! : undefined
    if (declaration) this.#replace(start, declaration.start, ';', declaration.start)
    else this.#replace(start, end, ';', next)
  }

  #editDefault ({ start, end, declaration }: ExportDefaultDeclaration, next: number | undefined): void {
    EXPORT_DEFAULT.lastIndex = start
    const keywordEnd = start + EXPORT_DEFAULT.exec(this.source)![0].length
    const { fallback } = this.#names
    if (declaredBy(declaration).length > 0) return this.#replace(start, keywordEnd, ';', keywordEnd)
    if (!isAnonymous(declaration)) return this.#replace(start, keywordEnd, `;${fallback}=`, keywordEnd)
    // As a property's value it is named "default" from the start, which a static block can tell.
    this.#replace(start, keywordEnd, `;${fallback}={default:`, keywordEnd)
    this.#replace(end > declaration.end && this.source[end - 1] === ';' ? end - 1 : end, end, '}.default;', next)
  }

  /** `count++` becomes `ª.a  ++`, whose setter tells the importers. */
  #editAssignments (watched: boolean): number[] {
    const assignments = this.uses.assignments.filter(({ later }) => later || watched)
    // The shortest names get the shortest accessors.
    const byLength = assignments.toSorted((a, b) => a.node.name.length - b.node.name.length)
    const assigned = [...new Set(byLength.map(({ slot }) => slot))]
    for (const { slot, node: { start, end }, isPlain } of assignments) {
      if (!isPlain) throw new Unfit('it assigns to an exported variable in a way that the linker cannot follow')
      this.#replace(start, end, `${this.#names.accessors}.${accessorName(assigned.indexOf(slot))}`, end)
    }
    return assigned
  }

  /** Passes on what has been declared, before each statement that could let another module look. */
  #addCheckpoints (): void {
    if (this.uses.hasInnerVar) throw new Unfit('it is in a circle, and exports a var that is declared in a block')
    const { put, fallback } = this.#names
    const slotOf = new Map(this.declarations.slots.flatMap(({ local, kind }, slot) => (
      kind === 'function' ? [] : [[local, slot] as const]
    )))
    let due: string[] = []
    for (const [i, statement] of this.#code.entries()) {
      const node = declarationOf(statement)!
      if (due.length > 0 && !isDormant(node)) {
        const calls = due.map((local) => `${put}(${slotOf.get(local)},${local === DEFAULT ? fallback : local});`)
        const { end } = this.#code[i - 1]!
        this.#replace(end, end, `;${calls.join('')}`, statement.start)
        due = []
      }
      const declared = declaredBy(node)
      if (statement.type === 'ExportDefaultDeclaration' && declared.length === 0) declared.push(DEFAULT)
      due.push(...declared.filter((local) => slotOf.has(local)))
      if (node.type === 'VariableDeclaration' && !isAtomic(node, (local) => slotOf.has(local))) {
        throw new Unfit('it is in a circle, and runs code in the middle of declaring its exports')
      }
    }
  }
}

/** Whether no code runs in a declaration once it has set an exported variable. */
function isAtomic (node: AnyNode & { type: 'VariableDeclaration' }, isExported: (local: string) => boolean): boolean {
  const first = node.declarations.findIndex((each) => declaredBy({ ...node, declarations: [each] }).some(isExported))
  if (first < 0) return true
  const { id } = node.declarations[first]!
  const isSimple = id.type === 'Identifier' || (id.type === 'ObjectPattern' && id.properties.every((each) => (
    each.type === 'Property' && !each.computed && each.value.type === 'Identifier'
  )))
  return isSimple && isDormant({ ...node, declarations: node.declarations.slice(first + 1) })
}
