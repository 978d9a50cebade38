// The stored graph, and which of its modules are still what was linked.
import { deferral } from '../defer/active.js'
import { digest } from '../digest.js'
import { filling } from '../flags.js'
import { isStillTrue, readPlainFile, subjectOf } from '../modules/facts.js'
import { portable } from '../paths.js'
import { hasOddMap, ODD_MAP, registerMap } from '../private/node-source-maps.js'
import { seal } from '../seal/active.js'
import { hit, leaveOut, miss } from '../tally.js'
import { tracer } from '../tracer/tracer.js'
import { type Details, type Export, type Graph, IMPORTS_LEFT } from './format.js'
import { prepareLeaf } from './leaves.js'
import { Routes } from './routes.js'
import { Unit } from './unit.js'

const LENGTH_BYTES = 4
const { parse, stringify } = JSON
const NOT_NOW = 'which is not linked now'

/** A module, or a circle of them, whose imports are being checked. */
interface Check {
  members: Unit[]
  needs: Unit[]
  /** The index of the one that is next. */
  next: number
  /** Why Node has to load the members. */
  why: string | undefined
}

export function encodeGraph (graph: Graph, details: Buffer): Buffer {
  const json = Buffer.from(stringify(graph))
  const length = Buffer.alloc(LENGTH_BYTES)
  length.writeUInt32LE(json.length)
  return Buffer.concat([length, json, details])
}

export class Units {
  readonly graph: Graph
  /** Those that have been asked for, by index. */
  readonly all: Unit[]
  readonly routes: Routes
  readonly #details: Buffer
  readonly #ids = new Map<string, number>()
  readonly #confirmed: Uint8Array
  readonly #searched = new Set<number>()

  constructor (bytes: Buffer) {
    const end = LENGTH_BYTES + bytes.readUInt32LE(0)
    const { rows, facts } = this.graph = parse(bytes.toString('utf8', LENGTH_BYTES, end)) as Graph
    this.#details = Buffer.from(bytes.subarray(end))
    this.#confirmed = new Uint8Array(facts.length)
    this.all = new Array<Unit>(rows.length)
    this.routes = new Routes(this, rows.length)
    for (let id = 0; id < rows.length; id++) this.#ids.set(rows[id]!.file, id)
  }

  at (id: number): Unit {
    return this.all[id] ??= new Unit(id, this.graph.rows[id]!)
  }

  find (file: string): Unit | undefined {
    const id = this.#ids.get(file.startsWith('node:') ? file : portable(file))
    return id === undefined ? undefined : this.at(id)
  }

  /** The modules that can only be linked, and evaluated, together with this one. */
  cycleOf (unit: Unit): Unit[] {
    const { circle } = unit.row
    return circle === undefined ? [unit] : this.graph.circles[circle]!.map((id) => this.at(id))
  }

  detailsOf ({ id, row }: Unit): Details {
    if (row.details) return parse(this.#details.toString('utf8', ...row.details)) as Details
    return [(row.names ?? ['default']).map((name, slot) => [name, id, slot]), [], [], []]
  }

  exportsOf (unit: Unit): Export[] {
    return this.routes.exportsOf(unit) ?? this.detailsOf(unit)[0]
  }

  /**
   * Whether the module and all that it imports are as they were. It is decided once, where Node would read them,
   * so that no module is ever loaded by both.
   */
  admit (root: Unit): boolean {
    if (root.state === 'new') this.routes.noteRoot(root)
    // A stack of its own, since a chain of imports can be longer than the call stack.
    const stack = root.state === 'new' ? [this.#check(root)] : []
    while (stack.length > 0) {
      const check = stack[stack.length - 1]!
      const needed = check.why ? undefined : check.needs[check.next]
      if (!needed) this.#decide(stack.pop()!)
      else if (needed.state === 'new') stack.push(this.#check(needed))
      else if (needed.state === 'left') check.why = filling ? IMPORTS_LEFT : `it imports ${needed.row.file}, ${NOT_NOW}`
      else check.next++
    }
    return root.state !== 'left'
  }

  /**
   * For a deferred module: copies the exports of each built-in that it leads to, as Node would have now. A tracer may
   * patch `http.get` before the first use, and `import { get } from 'node:http'` does not see that.
   */
  copyBuiltinsOf (root: Unit): void {
    const { rows } = this.graph
    const pending = [root.id]
    while (pending.length > 0) {
      const id = pending.pop()!
      if (this.#searched.size === this.#searched.add(id).size) continue
      if (rows[id]!.kind === 'builtin') this.admit(this.at(id))
      else pending.push(...rows[id]!.needs)
    }
  }

  #check (unit: Unit): Check {
    const members = this.cycleOf(unit)
    const check: Check = { members, needs: [], next: 0, why: undefined }
    for (let i = 0; i < members.length; i++) members[i]!.state = 'linked'
    for (let i = 0; i < members.length && !check.why; i++) check.why = this.#changeIn(members[i]!)
    for (let i = 0; i < members.length && !check.why; i++) this.#addNeeds(members[i]!, check.needs)
    // Only now, since a tracer learns from a module's resolution that it has to rewrite the source.
    for (let i = 0; i < members.length && !check.why; i++) check.why = changeByTracer(members[i]!)
    return check
  }

  #decide ({ members, why }: Check): void {
    const unit = members[0]!
    if (why) return this.leave(unit, why)
    if (unit.row.kind !== 'module') return prepareLeaf(unit)
    for (let i = 0; i < members.length; i++) {
      const member = members[i]!
      hit('linked')
      member.hasMap = registerMap(member.source!, member.file, true)
      if (!member.row.code) member.source = undefined
    }
  }

  leave (unit: Unit, reason: string, isChange = true): void {
    const pending: [Unit, string][] = [[unit, reason]]
    for (const [each, why] of pending) {
      if (each !== unit && each.state !== 'new') continue
      // The command has just linked it, so what is a miss for the command is one for every boot.
      const count = (isChange || each !== unit) && !filling ? miss : leaveOut
      for (const member of this.cycleOf(each)) {
        member.state = 'left'
        member.source = undefined
        if (member.row.kind === 'module') count('linked', member.row.file, why)
      }
      for (const member of this.cycleOf(each)) {
        for (const origin of this.#seenEarly(member)) pending.push([origin, `${member.row.file} may use it early`])
      }
    }
  }

  /** A facade has no function or `var` before its turn, where Node's own circle may want one. */
  #seenEarly ({ row: { code } }: Unit): Unit[] {
    const inDeadZone = new Set(code?.early?.zones.flat())
    return (code?.early?.late ?? []).flatMap((index) => {
      const [id, slot] = code!.imports[index]!
      const reads = typeof slot === 'number' ? [] : slot.reads ?? []
      return inDeadZone.has(index) ? [] : [id, ...reads.map((read) => read[1])].map((each) => this.at(each))
    }).filter(({ state, row }) => state === 'new' && row.kind === 'module')
  }

  #changeIn (unit: Unit): string | undefined {
    const { row } = unit
    if (row.kind === 'builtin') return undefined
    for (let i = 0; i < row.facts.length; i++) {
      const id = row.facts[i]!
      if (this.#confirmed[id]) continue
      if (!isStillTrue(this.graph.facts[id]!)) return `${subjectOf(this.graph.facts[id]!)} has changed`
      this.#confirmed[id] = 1
    }
    const sealed = seal?.vouchesFor(row.file, row.digest) ? seal.sourceOf(row.file) : undefined
    const source = sealed ?? readPlainFile(unit.file)
    if (source === undefined || (source !== sealed && digest(source) !== row.digest)) return `${row.file} has changed`
    if (row.kind === 'module' && hasOddMap(source)) return ODD_MAP
    if (row.kind !== 'commonjs') unit.source = source
    return undefined
  }

  /** Adds what the module imports, but for what it defers. */
  #addNeeds (unit: Unit, all: Unit[]): void {
    const { file, digest, rewritten, needs, circle } = unit.row
    // A circle has to run as a whole.
    const edited = (rewritten ? undefined : deferral)?.editsFor(file, digest!, ({ request }) => (
      request !== undefined && (circle === undefined || this.graph.rows[needs[request]!]!.circle !== circle)
    ))
    for (const edge of edited?.edges ?? []) {
      (unit.deferred ??= { edges: [], edits: edited!.edits }).edges[deferral!.requestOf(edge)] = edge
    }
    for (let i = 0; i < needs.length; i++) if (unit.deferred?.edges[i] === undefined) all.push(this.at(needs[i]!))
    this.routes.route(unit)
  }
}

/** Shows the tracer the module's source. What comes back has to be the text that the command has linked. */
function changeByTracer (unit: Unit): string | undefined {
  const { file, kind, rewritten } = unit.row
  const isScript = kind === 'module' || kind === 'commonjs'
  const text = unit.rewritten = isScript ? tracer?.rewrite(unit.url, kind, unit.source ?? '') : undefined
  if (text === undefined) return rewritten && `a tracer rewrote ${file} under the command, and does not now`
  if (digest(text) !== rewritten) return `the tracer rewrites ${file}, and not as under the command`
  unit.source = text
  return hasOddMap(text) ? ODD_MAP : undefined
}
