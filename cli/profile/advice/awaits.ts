// Finds the `await` in the app's source at which a wait took place.
import { type AnyNode, type AwaitExpression, parseExpressionAt, type Program } from 'acorn'
import { printable } from '../../../src/support/text.js'
import { treeOfEither } from '../../syntax/parse.js'
import { isFunction, isVariable, namesIn, walk } from '../../syntax/tree.js'
import type { Position } from '../messages.js'
import { readText } from '../places.js'
import { columnAt, lineAt, offsetOf, pathTo } from '../source.js'
import type { Wait } from '../steps.js'
import type { Findings } from './proposal.js'

/** The `await` behind a wait, and what advice needs to know to turn it into a component. */
export interface Site {
  position: Position
  /** The `await` itself. It is missing if no frame of the wait's stack is in an `await`. */
  node?: AwaitExpression
  /** The source text of the awaited expression, if it can be pasted as one line. */
  expression?: string
  /** `db` in `const db = await connect()`. `declares` has every variable, also of a destructuring. */
  name?: string
  declares: string[]
  /**
   * The variables that the expression reads. `receiver` is the one whose method it calls, as `db` in `db.migrate()`.
   */
  reads: string[]
  receiver?: string
}

export class Awaits {
  readonly #files = new Map<string, { source: string, program: Program | undefined }>()

  constructor (private readonly findings: Findings) {}

  /** Picks the outermost `await` on the wait's stack, skipping those that also make the app, such as `await main()`. */
  siteOf ({ stack }: Wait): Site {
    const { places, project } = this.findings
    const makeApp = new Set([undefined, ...project.appStack.map((position) => this.#pathTo(position).at(-1))])
    const position = stack.findLast((each) => !makeApp.has(this.#pathTo(each).at(-1)))
    if (!position) {
      const lines = new Set(project.appStack.map((each) => places.show(each)))
      return { position: stack.findLast((each) => !lines.has(places.show(each))) ?? stack[0]!, declares: [], reads: [] }
    }

    const path = this.#pathTo(position)
    const node = path.at(-1) as AwaitExpression
    const enclosing = path.findLast((each) => each.type === 'VariableDeclarator' || isFunction(each))
    const declarator = enclosing?.type === 'VariableDeclarator' ? enclosing : undefined
    const written = this.#asWritten(position.file, node)
    const { argument } = written?.node ?? node
    const reads: string[] = []
    let awaitsMore = false
    walk(argument, (each, outer) => {
      awaitsMore ||= each.type === 'AwaitExpression' && !outer.some(isFunction)
      if (each.type === 'Identifier' && isVariable(each, outer.at(-1) ?? node)) reads.push(each.name)
    })
    const text = written?.source.slice(written.node.start + 'await'.length, written.node.end).trim()
    return {
      position,
      node,
      expression: text && text === printable(text) && !awaitsMore ? text : undefined,
      name: declarator?.init === node && declarator.id.type === 'Identifier' ? declarator.id.name : undefined,
      declares: namesIn(declarator?.id),
      reads,
      receiver: receiverOf(argument)
    }
  }

  #read (file: string): { source: string, program: Program | undefined } {
    if (!this.#files.has(file)) {
      const source = this.findings.details.scripts.find((each) => each.file === file)?.source ?? readText(file)
      this.#files.set(file, { source, program: this.findings.project.owns(file) ? treeOfEither(source) : undefined })
    }
    return this.#files.get(file)!
  }

  /**
   * The nodes from the root down to the `await` at a position, or none. A compiler for an old target writes `yield`.
   */
  #pathTo (position: Position): AnyNode[] {
    const { source, program } = this.#read(position.file)
    const path = program ? pathTo(program, offsetOf(source, position)) : []
    const at = path.findLastIndex((node) => node.type === 'AwaitExpression' || node.type === 'YieldExpression')
    const found = at > path.findLastIndex(isFunction) && (path[at] as AwaitExpression).argument
    return found ? path.slice(0, at + 1) : []
  }

  /**
   * Follows the source map to the same `await` in the file that the user wrote. It fails if that has TypeScript in it.
   */
  #asWritten (file: string, node: AwaitExpression): { source: string, node: AwaitExpression } | undefined {
    const compiled = this.#read(file).source
    const original = this.findings.places.original({
      file, line: lineAt(compiled, node.start), column: columnAt(compiled, node.start)
    })
    // Under tsx the compiled code has the file name of its source, so compare the text and not the names.
    const source = readText(original.file)
    if (source === compiled) return node.type === 'AwaitExpression' ? { source, node } : undefined
    const at = offsetOf(source, original)
    try {
      const parsed = parseExpressionAt(source, at, { ecmaVersion: 'latest', sourceType: 'module' })
      const found = pathTo(parsed, at).find((each) => each.type === 'AwaitExpression')
      // `await connect<Db>(url)` parses as a comparison of `await connect`.
      return found?.argument.type === node.argument.type ? { source, node: found } : undefined
    } catch {
      return undefined
    }
  }
}

/** `db` in `db.connect()`. A capitalized name, such as `Promise`, is taken for a class or a namespace and ignored. */
function receiverOf (node: AnyNode): string | undefined {
  const name = pathTo(node, node.start).at(-2)?.type === 'MemberExpression' && pathTo(node, node.start).at(-1)
  return name && name.type === 'Identifier' && /^[a-z_$]/.test(name.name) ? name.name : undefined
}
