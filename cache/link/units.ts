// Reads the stored graph, and checks which of its modules are unchanged since the command linked them.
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

/** A module, or a whole import cycle, whose imports are being checked. */
interface Check {
  members: Unit[]
  needs: Unit[]
  /** The index in `needs` of the import to check next. */
  next: number
  /** Why Node has to load the members. */
  why: string | undefined
}

/** The body of the graph's entry: the JSON's length in 4 bytes, the JSON, and then every module's `Details`. */
export function encodeGraph (graph: Graph, details: Buffer): Buffer {
  const json = Buffer.from(stringify(graph))
  const length = Buffer.alloc(LENGTH_BYTES)
  length.writeUInt32LE(json.length)
  return Buffer.concat([length, json, details])
}

export class Units {
  readonly graph: Graph
  /** The units by index. The array is sparse: a unit is made when it is first asked for. */
  readonly all: Unit[]
  readonly routes: Routes
  readonly #details: Buffer
  readonly #ids = new Map<string, number>()
  /** 1 for each of the graph's facts that has been found true. */
  readonly #confirmed: Uint8Array
  /** The rows that `copyBuiltinsOf` has visited. */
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

  /** The modules of this one's import cycle, or else the module alone. They are linked and evaluated together. */
  cycleOf (unit: Unit): Unit[] {
    const { cycle } = unit.row
    return cycle === undefined ? [unit] : this.graph.cycles[cycle]!.map((id) => this.at(id))
  }

  detailsOf ({ id, row }: Unit): Details {
    if (row.details) return parse(this.#details.toString('utf8', ...row.details)) as Details
    return [(row.names ?? ['default']).map((name, slot) => [name, id, slot]), [], [], []]
  }

  exportsOf (unit: Unit): Export[] {
    return this.routes.exportsOf(unit) ?? this.detailsOf(unit)[0]
  }

  /**
   * Whether a module can run linked, because it and all that it imports are unchanged. That is decided once, at the
   * moment when Node would have read the files, so that no module is ever loaded by both the cache and Node.
   */
  admit (root: Unit): boolean {
    if (root.state === 'new') this.routes.noteRoot(root)
    // No recursion, since a chain of imports can be longer than the call stack.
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
    // This comes last, since a tracer learns from a module's resolution that it has to rewrite the source.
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

  /** Leaves a module to Node, with its import cycle. With `isChange` it counts as a miss, and else as left out. */
  leave (unit: Unit, reason: string, isChange = true): void {
    const pending: [Unit, string][] = [[unit, reason]]
    for (const [each, why] of pending) {
      if (each !== unit && each.state !== 'new') continue
      // The command has only just linked the module, so a miss here would recur in every boot. It counts as left out.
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

  /**
   * The modules whose hoisted function or `var` this module may use before they have run. They have to be left to Node
   * with it, since a facade's exports have no values until the facade is evaluated.
   */
  #seenEarly ({ row: { code } }: Unit): Unit[] {
    const inDeadZone = new Set(code?.early?.deadZones.flat())
    return (code?.early?.late ?? []).flatMap((index) => {
      const [id, slot] = code!.imports[index]!
      const reads = typeof slot === 'number' ? [] : slot.reads ?? []
      return inDeadZone.has(index) ? [] : [id, ...reads.map((read) => read[1])].map((each) => this.at(each))
    }).filter(({ state, row }) => state === 'new' && row.kind === 'module')
  }

  /** Why the row is out of date, or `undefined` if it is not. It keeps the source that it has read. */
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

  /** Adds the module's imports to `all`, except the deferred ones, and routes them through any wrappers. */
  #addNeeds (unit: Unit, all: Unit[]): void {
    const { file, digest, rewritten, needs, cycle } = unit.row
    // An import inside a cycle cannot be deferred, since a cycle is evaluated as a whole.
    const edited = (rewritten ? undefined : deferral)?.editsFor(file, digest!, ({ request }) => (
      request !== undefined && (cycle === undefined || this.graph.rows[needs[request]!]!.cycle !== cycle)
    ))
    for (const edge of edited?.edges ?? []) {
      (unit.deferred ??= { edges: [], edits: edited!.edits }).edges[deferral!.requestOf(edge)] = edge
    }
    for (let i = 0; i < needs.length; i++) if (unit.deferred?.edges[i] === undefined) all.push(this.at(needs[i]!))
    this.routes.route(unit)
  }
}

/** Lets the tracer rewrite the source. Returns a reason if the result is not the text that the command linked. */
function changeByTracer (unit: Unit): string | undefined {
  const { file, kind, rewritten } = unit.row
  const isScript = kind === 'module' || kind === 'commonjs'
  const text = unit.rewritten = isScript ? tracer?.rewrite(unit.url, kind, unit.source ?? '') : undefined
  if (text === undefined) return rewritten && `a tracer rewrote ${file} under the command, and does not now`
  if (digest(text) !== rewritten) return `the tracer rewrites ${file}, and not as under the command`
  unit.source = text
  return hasOddMap(text) ? ODD_MAP : undefined
}
