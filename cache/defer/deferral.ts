// Keeps the chosen packages from loading until their first use, for as long as they are what the command tested.
import { AsyncResource } from 'node:async_hooks'
import { messageOf } from '../../src/support/text.js'
import { digest } from '../digest.js'
import { type Edit, inOrder, withEdits } from '../link/format.js'
import { isStillTrue, readPlainFile, subjectOf } from '../modules/facts.js'
import { absolute, portable } from '../paths.js'
import { cachedModule, loadCommonJs } from '../private/node-commonjs.js'
import { offerToModules } from '../private/node-esm.js'
import { deferred, explain } from '../tally.js'
import { type Init, load } from './first-use.js'
import type { Choice, Edge, Importer, Tested } from './format.js'
import { digestOfVariable, swap, type Variables } from './variables.js'

/** How things stood where the boot passed a package's import. The package finds them so when it loads. */
interface Place {
  variables: Variables
  /** Has each AsyncLocalStorage as it was there, so that no timer or loop of the package keeps a request's. */
  context: AsyncResource
}

export interface Edited {
  /** The numbers of the edges. */
  edges: number[]
  edits: Edit[]
}

export class Deferral {
  /** The command's test hears of each edge that the boot passes, with a way to load it. */
  onPass: ((number: number, edge: Edge, load: () => void) => void) | undefined
  /** What loads from now on has its imports as written. */
  closed = false
  readonly #edges = new Map<number, [Edge, importer: string]>()
  readonly #isAsTested = new Map<string, boolean>()
  readonly #unchanged = new Set<string>()
  /** For each package that the boot has done without. */
  readonly #places = new Map<string, Place>()
  /** Those that have had their first use, or were not deferred after all. */
  readonly #loaded = new Set<string>()
  readonly #given = new Set<string>()

  constructor (private readonly choice: Choice) {
    offerToModules({ pass: this.pass.bind(this), use: this.#use.bind(this) })
  }

  #importer (name: string): Importer | undefined {
    return !this.closed && Object.hasOwn(this.choice.importers, name) ? this.choice.importers[name] : undefined
  }

  /** The source for an ES module that Node loads itself, the first time that it is asked for. */
  moduleSource (file: string, source?: string): string | undefined {
    const name = portable(file)
    const isModule = Object.values(this.#importer(name)?.edges ?? {}).some(({ request }) => request !== undefined)
    if (!isModule || this.#given.size === this.#given.add(name).size) return undefined
    const text = source ?? readPlainFile(file) ?? ''
    const edited = this.editsFor(name, digest(text))
    return edited && withEdits(text, edited.edits)
  }

  /** `mayDefer` is for a linked module, whose import statements are gone already. */
  editsFor (name: string, sourceDigest: string, mayDefer?: (edge: Edge) => boolean): Edited | undefined {
    const importer = this.#importer(name)
    if (!importer || importer.digest !== sourceDigest) return undefined
    const edited: Edited = { edges: [], edits: [] }
    for (const [number, edge] of Object.entries(importer.edges)) {
      if ((mayDefer && !mayDefer(edge)) || !this.#check(edge.package)) continue
      this.#edges.set(Number(number), [edge, name])
      edited.edges.push(Number(number))
      edited.edits.push(...edge.uses, ...mayDefer ? [] : edge.statements)
    }
    edited.edits.sort(inOrder)
    return edited.edges.length > 0 ? edited : undefined
  }

  requestOf (number: number): number {
    return this.#edges.get(number)![0].request!
  }

  #check (id: string): boolean {
    if (!this.#isAsTested.has(id)) {
      const tested = this.choice.packages[id]!
      const broken = tested.facts.find((fact) => !isStillTrue(fact))
      const changed = broken ? subjectOf(broken) : this.#changedFile(tested, this.#unchanged)
      if (changed) explain(`not deferred: ${tested.name}: ${changed} has changed`)
      this.#isAsTested.set(id, !changed)
    }
    return this.#isAsTested.get(id)!
  }

  #changedFile ({ files }: Tested, unchanged: Set<string>): string | undefined {
    for (const [name, expected] of files) {
      const file = absolute(name)
      if (unchanged.has(name) || cachedModule(file)) continue
      const source = readPlainFile(file)
      if (source === undefined || digest(source) !== expected) return name
      unchanged.add(name)
    }
    return undefined
  }

  /** The boot is where the import was. Returns whether the package has loaded after all. */
  pass (number: number, init?: Init): boolean {
    const [edge] = this.#edges.get(number)!
    const id = edge.package
    const { name, variables, reads = [], ahead = [] } = this.choice.packages[id]!
    if (!this.#places.has(id) && !this.#loaded.has(id)) {
      // Only here, since an earlier import may have read a .env file.
      const variable = variables.find(([each, was]) => digestOfVariable(process.env[each]) !== was)
      const read = reads.find((fact) => !isStillTrue(fact))
      if (variable || read) {
        explain(`not deferred: ${name}: ${variable ? `the variable ${variable[0]}` : subjectOf(read!)} has changed`)
        this.#loaded.add(id)
      } else {
        const context = new AsyncResource('fastify-async-init.deferred')
        this.#places.set(id, { variables: variables.map(([each]) => [each, process.env[each]]), context })
        deferred.add(id)
        for (const file of ahead) loadCommonJs(absolute(file))
      }
    }
    if (this.#loaded.has(id)) return Boolean(load(edge, init))
    this.onPass?.(number, edge, () => void load(edge, init))
    return false
  }

  /** Returns the namespace for an ES module, and `true` for CommonJS. */
  #use (number: number, init?: Init): unknown {
    const [edge, importer] = this.#edges.get(number)!
    const place = this.#places.get(edge.package)
    if (!place) return load(edge, init)
    const tested = this.choice.packages[edge.package]!
    const subject = `The package "${tested.name}", which was deferred until its first use in ${importer},`
    // A later use may be of another file of the package, which has yet to load.
    const isFirst = !this.#loaded.has(edge.package)
    const changed = isFirst && this.#changedFile(tested, new Set())
    if (changed) throw failure(`${subject} has changed on disk since this process started (${changed}). Restart it`)
    const now = swap(place.variables)
    const began = performance.now()
    try {
      const loaded = place.context.runInAsyncScope(load, undefined, edge, init)
      this.#loaded.add(edge.package)
      if (isFirst) explain(`first use: ${tested.name}, in ${importer}: ${Math.round(performance.now() - began)} ms`)
      return loaded
    } catch (cause) {
      const remedy = `With \`cache --defer --eager ${tested.name}\` it loads during the boot`
      throw failure(`${subject} failed to load: ${messageOf(cause)}. ${remedy}`, { cause })
    } finally {
      swap(now)
    }
  }
}

const failure = (message: string, options?: ErrorOptions): Error => (
  Object.assign(new Error(message, options), { code: 'FST_ASYNC_INIT_DEFERRED' })
)
