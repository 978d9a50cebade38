// Tracks the suspects: the differences that every fast boot so far has shown, at places where all plain boots agree.
import { relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { compare, type Finding } from './compare.js'
import type { Booted, Request } from './messages.js'

const keyOf = ({ path, difference }: Finding): string => (
  // A part that only the fast boot has may have a random name, so it is identified by its parent and its value.
  JSON.stringify(difference?.plain.length === 0 ? [path.slice(0, -1), difference.fast] : path)
)

export class Suspects {
  /** The places that differ between plain boots. */
  readonly leftOut = new Map<string, Finding>()
  /** The places that differed in the first fast boot, but not in a later one. */
  readonly unconfirmed = new Map<string, Finding>()
  #places: Finding[] | undefined
  #modules: string[]
  /** The URLs that a tracer is told of in only one kind of boot. */
  #told: string[] | undefined
  /** For each validator or serializer, the indices of the values for which its results differ. */
  readonly #calls = new Map<string, number[]>()
  #findings: Finding[] = []

  constructor (private readonly first: Booted, fast: Booted) {
    for (const [name, { checksums }] of Object.entries(first.calls)) {
      const others = fast.calls[name]?.checksums ?? checksums
      const differing = [...checksums.keys()].filter((i) => i < others.length && checksums[i] !== others[i])
      if (differing.length > 0) this.#calls.set(name, differing)
    }
    this.#modules = Object.keys(fast.exports)
  }

  /** What the next boots have to examine: only the modules and the functions that are still suspect. */
  get request (): Request {
    return { modules: this.#modules, focus: Object.fromEntries([...this.#calls].map(([name, [i]]) => [name, i!])) }
  }

  get findings (): Finding[] {
    return this.#findings
  }

  /** Takes a fast boot and the plain one after it, and keeps only the suspects that this pair shows too. */
  narrow (fast: Booted, plain: Booted): void {
    this.#findings = [this.#narrowPlaces, this.#narrowModules, this.#narrowTold, this.#narrowCalls]
      .flatMap((narrow) => narrow.call(this, fast, plain))
  }

  #narrowPlaces (fast: Booted, plain: Booted): Finding[] {
    const all = compare(this.first.picture, plain.picture, fast.picture)
    const differing = all.filter(({ difference }) => difference)
    for (const finding of all) if (!finding.difference) this.leftOut.set(keyOf(finding), finding)
    const keys = new Set(differing.map(keyOf))
    for (const finding of this.#places ?? []) if (!keys.has(keyOf(finding))) this.#drop(finding.path)
    return this.#places = (this.#places ?? differing).filter((finding) => keys.has(keyOf(finding)))
  }

  #narrowModules (fast: Booted, plain: Booted): Finding[] {
    const differing = this.#modules.flatMap((file) => {
      const [expected, actual] = [new Set(plain.exports[file]), new Set(fast.exports[file])]
      const lost = [...expected].filter((name) => !actual.has(name))
      const gained = [...actual].filter((name) => !expected.has(name))
      return lost.length + gained.length > 0 ? { file, difference: { plain: lost, fast: gained } } : []
    })
    this.#modules = differing.map(({ file }) => file)
    return differing.map(({ file, difference }) => ({ path: [`the exports of ${relative('', file)}`], difference }))
  }

  #narrowTold (fast: Booted, plain: Booted): Finding[] {
    const [first, again, cached] = [this.first, plain, fast].map(({ told }) => new Set(told))
    this.#told = (this.#told ?? [...new Set([...first!, ...cached!])])
      .filter((url) => first!.has(url) === again!.has(url) && first!.has(url) !== cached!.has(url))
    const side = (told: Set<string>, url: string): string[] => told.has(url) ? ['the tracer is told of it'] : []
    return this.#told.map((url) => ({
      path: [`the import of ${url.startsWith('file:') ? relative('', fileURLToPath(url)) : url}`],
      difference: { plain: side(first!, url), fast: side(cached!, url) }
    }))
  }

  #narrowCalls (fast: Booted, plain: Booted): Finding[] {
    return [...this.#calls].flatMap(([name, indices]) => {
      const [first, again, cached] = [this.first, plain, fast].map(({ calls }) => calls[name])
      const steady = indices.filter((i) => again?.checksums[i] === first!.checksums[i])
      const differing = steady.filter((i) => cached?.checksums[i] !== first!.checksums[i])
      const isShown = differing[0] === indices[0] && again?.shown && cached?.shown
      // If the boots drew different values, their schemas differ, which the comparison of pictures reports.
      const isComparable = !isShown || again.shown!.value === cached.shown!.value
      if (steady.length < indices.length) this.leftOut.set(name, { path: [name] })
      if (differing.length === 0 || !isComparable) {
        if (isComparable) this.#drop([name])
        this.#calls.delete(name)
        return []
      }
      this.#calls.set(name, differing)
      const difference = isShown
        ? { value: again.shown!.value, plain: [again.shown!.result], fast: [cached.shown!.result] }
        : { value: `number ${differing[0]! + 1} of those drawn`, plain: ['one result'], fast: ['another'] }
      return { path: [name], difference }
    })
  }

  #drop (path: string[]): void {
    const varies = [...this.leftOut.values()].some((each) => each.path.every((step, i) => step === path[i]))
    if (!varies) this.unconfirmed.set(path.join(), { path })
  }
}
