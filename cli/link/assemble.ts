// The linker's last step: turns a plan into the rows that a boot reads, and generates the function around each module's
// source. cache/link/format.ts describes the rows, and shows a whole linked module.
import { digest } from '../../cache/digest.js'
import {
  type Code, type Details, type Export, type Graph, type Import, type Row, SETTER, setterOf
} from '../../cache/link/format.js'
import { DEFAULT } from '../syntax/declarations.js'
import type { Binding } from './bindings.js'
import { accessorName, type Body, namesFor } from './edits.js'
import { type BoundImport, type ModulePlan, type Plan, slotOf } from './plan.js'
import type { File } from './survey.js'

export class Assembly {
  readonly #ids = new Map<File, number>()
  readonly #facts = new Map<string, number>()
  readonly #cycles = new Map<File[], number>()
  readonly #details: Buffer[] = []
  #detailsLength = 0
  readonly rows: Row[]

  /**
   * `leaves` are the CommonJS files and built-ins that ES modules import. Each gets a row even if no linked module
   * imports it, because under a tracer the cache makes its wrapper too.
   */
  constructor (private readonly plan: Plan, leaves: File[], portable: (path: string) => string) {
    const files = new Set([...[...plan.modules.keys()].flatMap((file) => [file, ...file.needs]), ...leaves])
    for (const file of files) this.#ids.set(file, this.#ids.size)
    const passedOn = new Set<File>()
    for (const [file, { exports }] of plan.modules) {
      for (const binding of exports.values()) if (binding.file !== file) passedOn.add(binding.file)
    }
    this.rows = [...files].map((file) => ({
      file: file.kind === 'builtin' ? file.path : portable(file.path),
      kind: file.kind!,
      digest: file.digest,
      rewritten: file.rewritten,
      facts: [...file.facts].map((fact) => indexIn(this.#facts, fact)),
      needs: file.needs.map(this.#id),
      names: file.names,
      wholes: file.wholes,
      passedOn: passedOn.has(file) || undefined,
      ...file.linkable && this.#ofModule(file, plan.modules.get(file)!)
    }))
  }

  get parts (): Pick<Graph, 'rows' | 'facts' | 'cycles'> {
    const cycles = [...this.#cycles.keys()].map((cycle) => cycle.map(this.#id))
    return { rows: this.rows, facts: [...this.#facts.keys()], cycles }
  }

  get details (): Buffer {
    return Buffer.concat(this.#details)
  }

  readonly #id = (file: File): number => this.#ids.get(file)!

  #export (name: string, { file, slot, target }: Binding): Export {
    return target ? [name, this.#id(file), slot, this.#id(target)] : [name, this.#id(file), slot]
  }

  #ofModule (file: File, planned: ModulePlan): Partial<Row> {
    const { requests, imports, live, hasCode } = file.linkable!
    const details: Details = [
      [...planned.exports].map(([name, binding]) => this.#export(name, binding)),
      requests.map(({ specifier }) => specifier),
      [...planned.exports.keys()].map((name) => this.plan.bindings.hopOf(file, name)),
      planned.imports.map(({ local }) => imports.get(local)!.name ?? null)
    ]
    const start = this.#detailsLength
    this.#detailsLength += this.#details[this.#details.push(Buffer.from(JSON.stringify(details))) - 1]!.length
    return {
      cycle: planned.cycle && indexIn(this.#cycles, planned.cycle),
      code: hasCode ? this.#codeOf(file, planned) : undefined,
      live: live.length > 0 ? live : undefined,
      details: [start, this.#detailsLength]
    }
  }

  #import ({ binding: { file, slot, target }, members, request }: BoundImport): Import {
    if (!target) return [this.#id(file), slot, request]
    const calls = members?.flatMap(({ isCalled, binding }, i) => isCalled && !cannotSeeThis(binding) ? i : [])
    const reads = members?.map(({ name, binding }) => this.#export(name, binding))
    return [this.#id(target), { reads, calls: calls?.length ? calls : undefined }, request]
  }

  /**
   * Generates the text before and after a module's source. Imports become parameters, and exports the return value. A
   * module that is only `export const step = 1` becomes:
   *
   *     (function(ªp,ªimportMeta){'use strict';
   *     ;      const step = 1
   *     ;return[step]})
   *
   * An early module (see plan.ts) becomes a generator, which publishes its hoisted functions and pauses before its
   * body. An import that starts in its temporal dead zone is a `let` in another generator around that, so V8 itself
   * throws the ReferenceError. Here `f` is an exported function and `b` is such an import:
   *
   *     (function(ªp,ªimportMeta){'use strict';return function*(){yield function*(){…ªp(1,f);yield;
   *     …
   *     ;return[a,f]};let b;yield;}})
   */
  #codeOf (file: File, { imports, isEarly, isWatched }: ModulePlan): Code {
    const { mark, slots, meta, plain, watched } = file.linkable!
    const { edits, assigned } = (isWatched ? watched : plain) as Body
    const { accessors, put, fallback, meta: metaName } = namesFor(mark)
    const locals = slots.map(({ local }) => local === DEFAULT ? fallback : local)
    const deadZones = isEarly ? deadZonesOf(imports) : []
    const inZone = new Set(deadZones.flat())
    const parameters = [put, metaName, ...imports.filter((_, i) => !inZone.has(i)).map(({ local }) => local)]

    // Every import gets a setter, not only the live bindings: a tracer can replace any export, even after this module
    // has run.
    const settable = imports.map(({ local }, i): [number, string] => [i, local])
    const pairs = assigned.map((slot, i) => {
      const [name, local] = [accessorName(i), locals[slot]]
      return `get ${name}(){return ${local}},set ${name}(${mark}v){${put}(${slot},${local}=${mark}v)}`
    })
    const hoisted = slots.map(({ kind, local }, i) => isEarly && kind !== 'lexical' ? `${put}(${i},${local});` : '')
    const head = [
      locals.includes(fallback) ? `let ${fallback};` : '',
      settable.length > 0 ? `${put}(${SETTER},${setterOf(settable, mark)});` : '',
      pairs.length > 0 ? `const ${accessors}={${pairs.join()}};` : '',
      ...hoisted
    ].join('')
    const scopes = deadZones.map((zone) => `};${zone.map((i) => `let ${imports[i]!.local};yield;`).join('')}`).reverse()
    const [before, after] = isEarly
      ? [`return ${'function*(){yield '.repeat(deadZones.length)}function*(){${head}yield;`, `${scopes.join('')}}`]
      : [head, '']
    const open = `(function(${parameters.join()}){'use strict';${before}`
    const close = `;return[${locals.join()}]${after}})`
    return {
      stamp: digest(JSON.stringify([file.rewritten ?? file.digest, open, close, edits])),
      open,
      close,
      edits,
      imports: imports.map((bound) => this.#import(bound)),
      meta,
      early: isEarly ? { late: imports.flatMap(({ isLate }, i) => isLate ? i : []), deadZones } : undefined
    }
  }
}

function indexIn<T> (indices: Map<T, number>, item: T): number {
  if (!indices.has(item)) indices.set(item, indices.size)
  return indices.get(item)!
}

function mayChange ({ file, slot, target }: Binding): boolean {
  return !target && (file.kind === 'builtin' || (file.linkable?.live.includes(slot) ?? false))
}

/** Whether `ns.f()` is sure to call a function that ignores `this`, so that the namespace object need not exist. */
function cannotSeeThis (binding: Binding): boolean {
  return Boolean(slotOf(binding)?.ignoresThis) && !mayChange(binding)
}

/**
 * The indices of the late imports that start in their temporal dead zone (`let`, `const` and `class`). There is one
 * list for each module that declares some, in the order of its declarations.
 */
function deadZonesOf (imports: BoundImport[]): number[][] {
  const zones = new Map<File, number[]>()
  for (const [i, { isLate, binding }] of imports.entries()) {
    if (isLate && slotOf(binding)?.kind === 'lexical' && !zones.get(binding.file)?.push(i)) zones.set(binding.file, [i])
  }
  return [...zones.values()].map((zone) => zone.sort((a, b) => imports[a]!.binding.slot - imports[b]!.binding.slot))
}
