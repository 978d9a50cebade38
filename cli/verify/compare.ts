// Finds where the fast boot's picture departs from what the two plain ones agree on.
import type { Id, Picture, Shape } from './messages.js'
import { fitsText, fitsValue } from './varying.js'

/** The values of the plain and the fast boot at one place. Places that share a shape share this object. */
export interface Difference {
  plain: string[]
  fast: string[]
  /** For a validator or a serializer, the value that it was called with. */
  value?: string
}

/**
 * A place in the picture. Without `difference`, the place varies between plain boots and is left out. Such places are
 * listed as one if they have the same `values`.
 */
export interface Finding { path: string[], difference?: Difference, values?: string }

/** One item for each boot: the first plain one, the second plain one, and the fast one. */
type Three<T> = [T, T, T]
type Known = NonNullable<Shape>

/** A cyclic value has more paths than could be listed. */
const MOST_FINDINGS = 2000

const each = <T, U>(three: Three<T>, map: (item: T, boot: number) => U): Three<U> => three.map(map) as Three<U>
const same = (a: string[], b: string[]): boolean => a.length === b.length && a.every((item, i) => item === b[i])
const differs = (plain: string[], fast: string[], ...path: string[]): Finding => ({ path, difference: { plain, fast } })
const under = (name: string, findings: Finding[]): Finding[] =>
  findings.map((finding) => ({ ...finding, path: [name, ...finding.path] }))

export function compare (first: Picture, second: Picture, fast: Picture): Finding[] {
  return new Comparison([first, second, fast]).at([first.root, second.root, fast.root])
}

class Comparison {
  readonly #done = new Map<string, Finding[]>()

  constructor (private readonly pictures: Three<Picture>) {}

  at (ids: Three<Id>): Finding[] {
    const shapes = each(ids, (id, boot) => this.pictures[boot]!.shapes[id])
    if (shapes.some((shape) => !shape)) return []
    const key = ids.join()
    const known = shapes as Three<Known>
    const [first, second, fast] = each(known, ({ title }) => title)
    const fits = first === second ? fast === first : fitsValue(first, second, fast)
    if (!fits) return [differs([first], [fast])]
    if (first !== second) return [{ path: [], values: key }]
    if (known.some(({ parts }) => !parts)) return []

    if (!this.#done.has(key)) {
      const findings = known[0].kind === 'list' ? this.#list(known) : this.#record(known)
      const some = (wanted: boolean): Finding[] =>
        findings.filter(({ difference }) => Boolean(difference) === wanted).slice(0, MOST_FINDINGS)
      this.#done.set(key, [...some(true), ...some(false)])
    }
    return this.#done.get(key)!
  }

  #title (boot: number, id: Id): string {
    return this.pictures[boot]!.shapes[id]?.title ?? 'a value'
  }

  #list (shapes: Three<Known>): Finding[] {
    const items = each(shapes, ({ parts }) => parts!.map(([, id]) => id))
    const [first, second, fast] = each(items, (ids, boot) => ids.map((id) => this.#title(boot, id)))
    const isReordered = same(first, second) && !same(first, fast) && same(first.toSorted(), fast.toSorted())
    if (isReordered || (first.length === second.length && first.length !== fast.length)) return [differs(first, fast)]
    const itemAt = (i: number): Finding[] => {
      const isFunction = this.pictures[0].shapes[items[0][i]!]?.kind === 'partial'
      return under(`#${i + 1}${isFunction ? ` ${first[i]}` : ''}`, this.at(each(items, (ids) => ids[i]!)))
    }
    if (first.length === second.length) return first.flatMap((_, i) => itemAt(i))
    // The length varies between plain boots, so positions cannot be matched. What both have must still be in the fast
    // one.
    const isLost = first.some((title) => second.includes(title) && !fast.includes(title))
    return [isLost ? differs(first, fast) : { path: [] }]
  }

  #record (shapes: Three<Known>): Finding[] {
    const { kind } = shapes[0]
    const parts = each(shapes, (shape) => new Map(shape.parts))
    const [first, second, fast] = parts
    const isFixed = (name: string): boolean => first.has(name) && second.has(name)
    const findings = [...first.keys()].filter(isFixed).flatMap((name) => {
      if (fast.has(name)) return under(name, this.at(each(parts, (part) => part.get(name)!)))
      return kind === 'partial' ? [] : differs([this.#title(0, first.get(name)!)], [], name)
    })
    if (kind === 'partial') return findings
    if (kind === 'ordered') {
      const orders = each(parts, (part) => [...part.keys()].filter((name) => isFixed(name) && fast.has(name)))
      if (!same(orders[0], orders[1])) findings.push({ path: ['(order)'] })
      else if (!same(orders[0], orders[2])) findings.push(differs(orders[0], orders[2], '(order)'))
    }
    const looseNames = each(parts, (part) => [...part.keys()].filter((name) => !isFixed(name)))
    return [...findings, ...this.#loose(parts, looseNames)]
  }

  /**
   * Compares the parts whose names are not in both plain boots, such as a route with a random path. They are paired in
   * order.
   */
  #loose (parts: Three<Map<string, Id>>, [first, second, fast]: Three<string[]>): Finding[] {
    const extra = (name: string): Finding => differs([], [this.#title(2, parts[2].get(name)!)], name)
    if (first.length !== second.length) {
      const varying = [...first, ...second]
      const isLikeThose = (name: string): boolean => varying.includes(name)
        || first.some((one) => second.some((other) => fitsText(one, other, name)))
      return [...varying.map((name) => ({ path: [name] })), ...fast.filter((name) => !isLikeThose(name)).map(extra)]
    }
    const left = [...fast]
    const findings = first.flatMap((name, i) => {
      const at = left.findIndex((candidate) => fitsText(name, second[i]!, candidate))
      if (at < 0) return differs([this.#title(0, parts[0].get(name)!)], [], name)
      const names = [name, second[i]!, ...left.splice(at, 1)]
      return under(name, [{ path: ['(name)'] }, ...this.at(each(parts, (part, boot) => part.get(names[boot]!)!))])
    })
    return [...findings, ...left.map(extra)]
  }
}
