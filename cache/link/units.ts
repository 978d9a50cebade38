// The stored graph, and which of its modules are still what was linked.
import { deferral } from '../defer/active.js'
import { digest } from '../digest.js'
import { isStillTrue, readPlainFile, subjectOf } from '../modules/facts.js'
import { hasSourceMap } from '../modules/scripts.js'
import { portable } from '../paths.js'
import { hit, leaveOut, miss } from '../tally.js'
import type { Details, Export, Graph } from './format.js'
import { prepareLeaf } from './leaves.js'
import { Unit } from './unit.js'

const LENGTH_BYTES = 4
const { parse, stringify } = JSON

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
  readonly #details: Buffer
  readonly #ids = new Map<string, number>()
  readonly #confirmed: Uint8Array

  constructor (bytes: Buffer) {
    const end = LENGTH_BYTES + bytes.readUInt32LE(0)
    const { rows, facts } = this.graph = parse(bytes.toString('utf8', LENGTH_BYTES, end)) as Graph
    this.#details = Buffer.from(bytes.subarray(end))
    this.#confirmed = new Uint8Array(facts.length)
    this.all = new Array<Unit>(rows.length)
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
  circleOf (unit: Unit): Unit[] {
    const { circle } = unit.row
    return circle === undefined ? [unit] : this.graph.circles[circle]!.map((id) => this.at(id))
  }

  detailsOf ({ id, row }: Unit): Details {
    if (row.details) return parse(this.#details.toString('utf8', ...row.details)) as Details
    return [(row.names ?? ['default']).map((name, slot) => [name, id, slot]), []]
  }

  exportsOf (unit: Unit): Export[] {
    return this.detailsOf(unit)[0]
  }

  /**
   * Whether the module and all that it imports are as they were. It is decided once, where Node would read them,
   * so that no module is ever loaded by both.
   */
  admit (unit: Unit): boolean {
    if (unit.state !== 'new') return unit.state !== 'left'
    const members = this.circleOf(unit)
    for (let i = 0; i < members.length; i++) members[i]!.state = 'linked'
    let why: string | undefined
    for (let i = 0; i < members.length && !why; i++) why = this.#changeIn(members[i]!)
    for (let i = 0; i < members.length && !why; i++) why = this.#lossIn(members[i]!)
    if (why) this.leave(unit, why)
    else if (unit.row.kind !== 'module') prepareLeaf(unit)
    else for (let i = 0; i < members.length; i++) hit('linked')
    return !why
  }

  leave (unit: Unit, why: string, isChange = true): void {
    for (const member of this.circleOf(unit)) {
      member.state = 'left'
      member.source = undefined
      if (member.row.kind === 'module') (isChange ? miss : leaveOut)('linked', member.row.file, why)
    }
    for (const member of this.circleOf(unit)) this.#leaveSeenEarly(member)
  }

  /** A facade has no function or `var` before its turn, where Node's own circle may want one. */
  #leaveSeenEarly ({ row: { code, file } }: Unit): void {
    const inZone = new Set(code?.early?.zones.flat())
    for (const index of code?.early?.late ?? []) {
      const [id, slot] = code!.imports[index]!
      const reads = typeof slot === 'number' ? [] : slot.reads ?? []
      const ids = inZone.has(index) ? [] : [id, ...reads.map((read) => read[1])]
      for (const origin of ids.map((each) => this.at(each))) {
        if (origin.state === 'new' && origin.row.kind === 'module') this.leave(origin, `${file} may use it early`)
      }
    }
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
    const source = readPlainFile(unit.file)
    if (source === undefined || digest(source) !== row.digest) return `${row.file} has changed`
    if (row.code && hasSourceMap(source)) return 'it has a source map, and source maps are on'
    if (row.code || row.kind === 'json') unit.source = source
    return undefined
  }

  #lossIn (unit: Unit): string | undefined {
    const { file, digest, needs, circle } = unit.row
    // A circle has to run as a whole.
    const edited = deferral?.editsFor(file, digest!, ({ request }) => (
      request !== undefined && (circle === undefined || this.graph.rows[needs[request]!]!.circle !== circle)
    ))
    for (const edge of edited?.edges ?? []) {
      (unit.deferred ??= { edges: [], edits: edited!.edits }).edges[deferral!.requestOf(edge)] = edge
    }
    for (let i = 0; i < needs.length; i++) {
      if (unit.deferred?.edges[i] !== undefined) continue
      const needed = this.at(needs[i]!)
      if (!this.admit(needed)) return `it imports ${needed.row.file}, which is not linked now`
    }
    return undefined
  }
}
