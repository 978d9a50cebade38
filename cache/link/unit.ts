// One module of the linked graph, in this process.
import { toUrl } from '../modules/urls.js'
import { absolute } from '../paths.js'
import type { Edit, Import, Row } from './format.js'

/** 'left' is for good: Node loads that module, and so every module that imports it. */
export type State = 'new' | 'left' | 'linked' | 'evaluating' | 'evaluated' | 'failed'

export type Watcher = (value: unknown) => void
export type Setter = (index: number, value: unknown) => void

export class Unit {
  /** The modules that it imports, in the order of evaluation. Under a tracer, some are their wrappers. */
  needs: number[]
  /** For a tracer's wrapper, the module that it is around. */
  readonly wrapped: Unit | undefined
  state: State = 'new'
  error: unknown
  /** From the check of its content until it is compiled. */
  source: string | undefined
  /** What a tracer has made of its source. If the module is left to Node after all, Node gets this. */
  rewritten: string | undefined
  /** By slot. One that is still in its dead zone is a hole. */
  values: unknown[] = []
  /** Node has been given a facade for it, or, if it is not an ES module, has imported it itself. */
  knownToNode = false
  /** Node has a source map for its URL. */
  hasMap = false
  /** Node's own object for it. */
  namespace: Record<string, unknown> | undefined
  /** Stands for the namespace where a module only reads members. */
  view: Record<string, unknown> | undefined
  /** If it defers some of its requests: the number of the edge for each, and the edits for them all. */
  deferred: { edges: (number | undefined)[], edits: Edit[] } | undefined
  /** Its imports, from when they are first bound. */
  imports: Import[] | undefined
  /** Sets one of its imports. */
  set: Setter | undefined
  /** Its body, once its functions have been made ahead of that. */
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

  /** The linker has taken it on, whether or not it has run. */
  get isLinked (): boolean {
    return this.state !== 'new' && this.state !== 'left'
  }

  mayChange (slot: number): boolean {
    return this.state !== 'evaluated' || this.row.kind === 'builtin' || (this.row.live?.includes(slot) ?? false)
  }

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

  /** Called once it and the rest of its circle are evaluated. */
  announce (): void {
    const waiting = this.#waiting
    this.#waiting = undefined
    if (waiting) for (let i = 0; i < waiting.length; i++) waiting[i]!()
  }
}
