// Follows each export to the variable that it stands for, as the language's ResolveExport does.
import { type Hop, ONE_ORIGIN, TWO_ORIGINS } from '../../cache/link/format.js'
import type { Reference } from './declarations.js'
import type { File } from './survey.js'
import { Unfit } from './syntax.js'

/** A slot of a file. With `target`, its value is that file's namespace. */
export interface Binding { file: File, slot: number, target?: File }

const AMBIGUOUS = Symbol('ambiguous')
type Found = Binding | typeof AMBIGUOUS | undefined

export class Bindings {
  readonly #names = new Map<File, Set<string>>()
  readonly #own = new Map<File, Map<string, Binding>>()
  readonly #found = new Map<File, Map<string, Found>>()
  /** For a module with `export *`, which of those may have each name. */
  readonly #starsByName = new Map<File, Map<string, File[]>>()

  /** What an import or a re-export stands for. It throws where Node would refuse to link. */
  of (file: File, { request, name }: Reference): Binding {
    const needed = file.needs[request]!
    if (name === undefined) return { file: needed, slot: -1, target: needed }
    const found = this.#find(needed, name)
    if (!found || found === AMBIGUOUS) throw new Unfit('it imports a name that is not exported')
    return found
  }

  /** What its namespace has. */
  exportsOf (file: File): Map<string, Binding> {
    const exports = new Map<string, Binding>()
    for (const name of this.#namesOf(file)) {
      const found = this.#find(file, name)
      // A facade would lack the name, and importing it would fail with another message.
      if (found === AMBIGUOUS) throw new Unfit('two of its `export *` have the same name')
      if (found) exports.set(name, found)
    }
    return exports
  }

  member (file: File, name: string): Binding | undefined {
    const found = this.#find(file, name)
    return found === AMBIGUOUS ? undefined : found
  }

  /** The first step from one of a module's exports to the module that it passes on, or `null` for its own variable. */
  hopOf (file: File, name: string): Hop | null {
    const exported = file.linkable!.exports.get(name)
    if (typeof exported === 'number') return null
    if (exported) return exported.name === undefined ? [exported.request] : [exported.request, exported.name]
    const origins = new Set<File>()
    let isTwice = false
    const reached = new Set([file])
    for (const each of reached) {
      const stars = each.linkable && !each.linkable.exports.has(name) ? this.#starsWith(each, name) : undefined
      if (!stars) origins.add(each)
      isTwice ||= (stars?.length ?? 0) > 1
      for (const star of stars ?? []) reached.add(star)
    }
    const requests = this.#starsWith(file, name).map((star) => file.needs.indexOf(star))
    const request = requests.length > 1 ? requests : requests[0]!
    return isTwice ? [request, name, origins.size > 1 ? TWO_ORIGINS : ONE_ORIGIN] : [request, name]
  }

  /** The modules of those `export *` that lead to the name, and not by way of this file. */
  #starsWith (file: File, name: string): File[] {
    const stars = [...new Set(this.#starsOf(file).get(name))]
    const leadsThere = (star: File): unknown => this.#search(star, name, new Map([[`${file.path}\0${name}`, false]]))
    return stars.length > 1 ? stars.filter(leadsThere) : stars
  }

  /**
   * The paths of the files that Node has to load too if it loads this one, so that it can tell for itself whether two
   * of its `export *` lead to the same binding. A facade would hide that for a name of CommonJS, and for a namespace
   * that two modules export, which is one binding from Node 26 and two before.
   */
  behindStarsOf (file: File): Set<string> {
    const paths = new Set<string>()
    for (const [name, stars] of this.#starsOf(file)) {
      if (stars.length < 2 || file.linkable!.exports.has(name)) continue
      const found = stars.flatMap((star) => this.member(star, name) ?? [])
      const isHidden = found.some((one, i) => found.slice(0, i).some((other) => (
        one === other ? one.file.kind === 'commonjs' : one.target !== undefined && one.target === other.target
      )))
      if (!isHidden) continue
      const asked = new Map<string, boolean>()
      for (const star of stars) this.#search(star, name, asked)
      for (const key of asked.keys()) paths.add(key.slice(0, key.indexOf('\0')))
    }
    return paths
  }

  #namesOf (file: File): Set<string> {
    if (this.#names.has(file)) return this.#names.get(file)!
    const names = new Set<string>()
    const reached = new Set([file])
    for (const each of reached) {
      for (const name of each.names ?? each.linkable?.exports.keys() ?? []) {
        if (each === file || name !== 'default') names.add(name)
      }
      for (const star of each.linkable?.stars ?? []) reached.add(each.needs[star]!)
    }
    this.#names.set(file, names)
    return names
  }

  #find (file: File, name: string): Found {
    if (!this.#found.has(file)) this.#found.set(file, new Map())
    const found = this.#found.get(file)!
    if (!found.has(name)) found.set(name, this.#search(file, name, new Map()))
    return found.get(name)
  }

  /** `asked` has `true` for each question that is still open. */
  #search (file: File, name: string, asked: Map<string, boolean>): Found {
    const key = `${file.path}\0${name}`
    if (asked.get(key) && file.linkable!.exports.has(name)) throw new Unfit('one of its exports leads back to itself')
    if (asked.has(key)) return undefined
    const found = this.#answer(file, name, asked.set(key, true))
    asked.set(key, false)
    return found
  }

  #answer (file: File, name: string, asked: Map<string, boolean>): Found {
    const own = this.#ownOf(file).get(name)
    if (own || !file.linkable) return own
    const exported = file.linkable.exports.get(name) as Required<Reference> | undefined
    if (exported) return this.#search(file.needs[exported.request]!, exported.name, asked)
    let first: Binding | undefined
    for (const star of name === 'default' ? [] : this.#starsOf(file).get(name) ?? []) {
      const found = this.#search(star, name, asked)
      if (found === AMBIGUOUS) return found
      if (found && first && found !== first) return AMBIGUOUS
      first ??= found
    }
    return first
  }

  #starsOf (file: File): Map<string, File[]> {
    if (this.#starsByName.has(file)) return this.#starsByName.get(file)!
    const byName = new Map<string, File[]>()
    for (const star of file.linkable!.stars.map((request) => file.needs[request]!)) {
      for (const name of this.#namesOf(star)) if (!byName.get(name)?.push(star)) byName.set(name, [star])
    }
    this.#starsByName.set(file, byName)
    return byName
  }

  /** The exports that are the file's own variables. A namespace that it exports is one, after its other slots. */
  #ownOf (file: File): Map<string, Binding> {
    if (this.#own.has(file)) return this.#own.get(file)!
    const own = new Map(file.names?.map((name, slot): [string, Binding] => [name, { file, slot }]))
    const made = new Map<unknown, Binding>()
    for (const [name, exported] of file.linkable?.exports ?? []) {
      if (typeof exported !== 'number' && exported.name !== undefined) continue
      if (!made.has(exported)) {
        made.set(exported, typeof exported === 'number'
          ? { file, slot: exported }
          : { file, slot: file.linkable!.slots.length + made.size, target: file.needs[exported.request] })
      }
      own.set(name, made.get(exported)!)
    }
    this.#own.set(file, own)
    return own
  }
}
