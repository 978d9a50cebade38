// Follows each import and re-export to the variable that declares it, as ResolveExport does in the ECMAScript
// specification. A "star" is an `export * from` statement, or the module that it names.
import { type Hop, ONE_ORIGIN, TWO_ORIGINS } from '../../cache/link/format.js'
import type { Reference } from '../syntax/declarations.js'
import { Unsupported } from '../syntax/reasons.js'
import type { File } from './survey.js'

/**
 * An exported variable: a slot of the file that declares it. With `target`, its value is `target`'s namespace object.
 */
export interface Binding { file: File, slot: number, target?: File }

const AMBIGUOUS = Symbol('ambiguous')
type Found = Binding | typeof AMBIGUOUS | undefined

export class Bindings {
  readonly #names = new Map<File, Set<string>>()
  readonly #own = new Map<File, Map<string, Binding>>()
  readonly #found = new Map<File, Map<string, Found>>()
  /** For each module, by export name, the modules behind its `export *` statements that may export that name. */
  readonly #starsByName = new Map<File, Map<string, File[]>>()

  /** Resolves an import or a re-export of `file`. Throws `Unsupported` where Node would throw a SyntaxError. */
  of (file: File, { request, name }: Reference): Binding {
    const needed = file.needs[request]!
    if (name === undefined) return { file: needed, slot: -1, target: needed }
    const found = this.#find(needed, name)
    if (!found || found === AMBIGUOUS) throw new Unsupported('it imports a name that is not exported')
    return found
  }

  /** Every name in the module's namespace object, with its binding. */
  exportsOf (file: File): Map<string, Binding> {
    const exports = new Map<string, Binding>()
    for (const name of this.#namesOf(file)) {
      const found = this.#find(file, name)
      // Node says that an import of this name is ambiguous. A facade would lack the name, and so give another message.
      if (found === AMBIGUOUS) throw new Unsupported('two of its `export *` have the same name')
      if (found) exports.set(name, found)
    }
    return exports
  }

  member (file: File, name: string): Binding | undefined {
    const found = this.#find(file, name)
    return found === AMBIGUOUS ? undefined : found
  }

  /**
   * The first step of a re-export, such as `[0, 'a']` for `export { a as b } from './x.js'`. It is `null` if the export
   * is the module's own variable.
   */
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

  /**
   * The modules behind this file's `export *` statements that lead to `name`, other than by a cycle through this file.
   */
  #starsWith (file: File, name: string): File[] {
    const stars = [...new Set(this.#starsOf(file).get(name))]
    const leadsThere = (star: File): unknown => this.#search(star, name, new Map([[`${file.path}\0${name}`, false]]))
    return stars.length > 1 ? stars.filter(leadsThere) : stars
  }

  /**
   * If Node loads this module, and two of its `export *` have the same name, Node checks whether both lead to one
   * binding. Facades on the way would change the answer in two cases: a name exported by CommonJS, and a namespace that
   * two modules re-export (one binding from Node 26, and two before). Returns the paths of the files on the way to such
   * names, which Node therefore has to load too.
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

  /** The specification's GetExportedNames: the module's own names, and those of its `export *` except `default`. */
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

  /** `asked` is the specification's resolveSet: each file and name visited, with `true` while it is being resolved. */
  #search (file: File, name: string, asked: Map<string, boolean>): Found {
    const key = `${file.path}\0${name}`
    if (asked.get(key) && file.linkable!.exports.has(name)) {
      throw new Unsupported('one of its exports leads back to itself')
    }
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

  /** The exports that the file declares itself. An `export * as ns` counts as one, with a slot after the others. */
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
