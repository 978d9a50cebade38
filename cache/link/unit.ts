// A unit is one row of the linked graph, with its state and the values of its exports in this process.
import { toUrl } from '../modules/urls.js'
import { absolute } from '../paths.js'
import type { Edit, Import, Row } from './format.js'

/**
 * A unit is 'new' until its file has been checked, and 'linked' from then until it runs. 'left' is final: Node loads
 * that module, and so every module that imports it.
 */
export type State = 'new' | 'left' | 'linked' | 'evaluating' | 'evaluated' | 'failed'

export type Watcher = (value: unknown) => void
export type Setter = (index: number, value: unknown) => void

export class Unit {
  /** The units that this one imports, in the order of evaluation. Under a tracer, some are wrappers. */
  needs: number[]
  /** If this unit is a tracer's wrapper, the module that it wraps. */
  readonly wrapped: Unit | undefined
  state: State = 'new'
  error: unknown
  /** The file's text, kept from the check of its digest until it is compiled. */
  source: string | undefined
  /** The source as a tracer has rewritten it. If the module is left to Node after all, Node gets this text. */
  rewritten: string | undefined
  /** The exported values, by slot. A slot that is still in its temporal dead zone is a hole in the array. */
  values: unknown[] = []
  /** Node has been given the module's facade or, for a leaf, has imported the module itself. */
  knownToNode = false
  /** A source map has been registered with Node for the module's URL. */
  hasMap = false
  /** The module namespace object, once Node has made one. */
  namespace: Record<string, unknown> | undefined
  /** A plain object in place of the namespace, for importers that only read members. See namespaces.ts. */
  view: Record<string, unknown> | undefined
  /** If the module has deferred imports: the edge's number for each such request, and the edits for them all. */
  deferred: { edges: (number | undefined)[], edits: Edit[] } | undefined
  /** The module's imported bindings, routed through any wrappers. It is set when they are first bound. */
  imports: Import[] | undefined
  /** Assigns one of the module's imported bindings. The linked form hands this over when it starts. */
  set: Setter | undefined
  /** The paused body of a module whose functions have been hoisted. See `early` in format.ts. */
  body: Generator<unknown, unknown[]> | undefined
  #watchers: Watcher[][] | undefined
  #waiting: (() => void)[] | undefined
  #url: string | undefined

  constructor (
    readonly id: number,
    readonly row: Row,
    readonly file = row.kind === 'builtin' ? row.file : absolute(row.file)
  ) {
    this.needs = row.needs
  }

  get url (): string {
    return this.#url ??= this.row.kind === 'builtin' ? this.file : toUrl(this.file)
  }

  /** The module has passed its check and will not be left to Node. It may not have run yet. */
  get isLinked (): boolean {
    return this.state !== 'new' && this.state !== 'left'
  }

  mayChange (slot: number): boolean {
    return this.state !== 'evaluated' || this.row.kind === 'builtin' || (this.row.live?.includes(slot) ?? false)
  }

  /** Sets an export, and updates each live binding that watches it. */
  put (slot: number, value: unknown): void {
    this.values[slot] = value
    const watchers = this.#watchers?.[slot]
    if (watchers) for (let i = 0; i < watchers.length; i++) watchers[i]!(value)
  }

  putAll (values: unknown[]): void {
    if (this.#watchers) for (let slot = 0; slot < values.length; slot++) this.put(slot, values[slot])
    else this.values = values
  }

  /** Calls `watcher` with the slot's value now, if it has one, and with each later one. */
  watch (slot: number, watcher: Watcher): void {
    const hasValue = slot in this.values
    if (!hasValue || this.mayChange(slot)) ((this.#watchers ??= [])[slot] ??= []).push(watcher)
    if (hasValue) watcher(this.values[slot])
  }

  whenEvaluated (listener: () => void): void {
    if (this.state === 'evaluated') listener()
    else (this.#waiting ??= []).push(listener)
  }

  /** Calls the `whenEvaluated` listeners, once the module and the rest of its import cycle have been evaluated. */
  announce (): void {
    const waiting = this.#waiting
    this.#waiting = undefined
    if (waiting) for (let i = 0; i < waiting.length; i++) waiting[i]!()
  }
}
