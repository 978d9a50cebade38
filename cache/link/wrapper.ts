// A wrapper stands between a module and its importers, so that a tracer can patch the module's exports. It copies each
// export when the module has run, and shows the copies to the tracer's hooks, which may replace them.
//
// Without the cache, an importer of counter.js (see format.ts) gets `counter.js?iitm=true`, a module that
// import-in-the-middle 3.7.2 generates. With its URLs and its function `__write` shortened, that is:
//
//     import { register, ModuleBinder } from "…/import-in-the-middle/lib/register.js"
//     import * as namespace from "…/counter.js"
//     let $0, $1
//     function __write (index, value) { … }
//     const __binder = new ModuleBinder(namespace, ["count", "wait"], __write)
//     export { $0 as "count", $1 as "wait" }
//     __binder.flush()
//     register("…/counter.js", __binder, "./counter.js", "module")
//
// With the cache, nothing is generated for a linked importer. The class below is a unit whose slots are `$0` and `$1`,
// and its `run` does the work of the last two lines. An importer that Node runs gets a facade of that unit, under the
// same URL. Here the wrapper is unit 8:
//
//     import*as self from"…/counter.js?iitm=true";
//     export{v8_0 as "count",v8_1 as "wait"}from"data:text/javascript,let v8_0;let v8_1;…";
//     fastifyAsyncInit$linked.enter(8,self,true)
//
// The original is in https://github.com/nodejs/import-in-the-middle/blob/import-in-the-middle-v3.7.2/lib/register.js
import { type ImportInTheMiddle, wrapperUrl } from '../private/import-in-the-middle.js'
import { define } from './define.js'
import { Unit, type Watcher } from './unit.js'

/** An export, and the slot that it is copied from. With `target`, it is that module's namespace, made on demand. */
export interface CopiedExport { name: string, origin: Unit, slot: number, target: Unit | undefined }

/** import-in-the-middle retries an export that was `undefined`: in a microtask, and then after each of these delays. */
const RETRY_MS = [0, 10, 50]

// Taken now, before a test can put fake timers in their place.
const { queueMicrotask, setTimeout } = globalThis
const { create } = Object

export class Wrapper extends Unit {
  /** The specifier as the first importer wrote it. Hooks recognize a package's main module by it, as in 'pg'. */
  specifier: string | undefined
  /** The exports by name, as the tracer's hooks see them through their proxy. */
  readonly #shown = create(null, { [Symbol.toStringTag]: { value: 'Module' } }) as Record<string, unknown>
  /**
   * The state of each slot's copy:
   * - 'following': it tracks the original, because an importer in a cycle needs it before the wrapper has run;
   * - 'waiting': it is `undefined`, and will be retried;
   * - 'fixed': only a tracer's hook can change it.
   */
  readonly #phases: ('following' | 'waiting' | 'fixed')[] = []

  /** `copyOf` gives the origin of one of this wrapper's slots. */
  constructor (
    id: number,
    override readonly wrapped: Unit,
    private readonly wrapping: ImportInTheMiddle,
    private readonly copyOf: (slot: number) => CopiedExport
  ) {
    super(id, { file: wrapped.row.file, kind: 'module', facts: [], needs: [wrapped.id], passedOn: true }, wrapped.file)
    this.state = 'linked'
  }

  override get url (): string {
    return wrapperUrl(this.wrapped.url)
  }

  override mayChange (): boolean {
    return true
  }

  /** In an import cycle, an importer can run before this wrapper. Until then it sees the module's own values. */
  override watch (slot: number, watcher: Watcher): void {
    if (!this.#phases[slot]) this.#follow(slot)
    super.watch(slot, watcher)
  }

  #follow (slot: number): void {
    const { name, origin, slot: from } = this.copyOf(slot)
    this.#phases[slot] = 'following'
    origin.watch(from, (value) => this.#phases[slot] === 'following' && this.#set(slot, name, value))
  }

  #wait (slot: number, name: string): void {
    this.#phases[slot] = 'waiting'
    this.#set(slot, name, undefined)
  }

  #set (slot: number, name: string, value: unknown): void {
    define(this.#shown, name, { value, writable: true, enumerable: true, configurable: true })
    this.put(slot, value)
  }

  /** Copies the exports in `slots`, and calls the tracer's hooks with them. */
  run (slots: number[], namespaceOf: (unit: Unit) => unknown): void {
    const shown = this.#shown
    const undecided: number[] = []
    for (let i = 0; i < slots.length; i++) {
      const slot = slots[i]!
      const { name, origin, slot: from, target } = this.copyOf(slot)
      const value = origin.values[from]
      if (target && value === undefined) {
        const get = (): unknown => target.state === 'evaluated' ? namespaceOf(target) : undefined
        define(shown, name, { get, enumerable: true, configurable: true })
      } else if (value === undefined && mayYetBeSet(origin, from)) {
        if (origin.state === 'evaluated') this.#wait(slot, name)
        else if (!this.#phases[slot]) this.#follow(slot)
        undecided.push(slot)
      } else {
        this.#phases[slot] = 'fixed'
        this.put(slot, shown[name] = value)
      }
    }
    if (undecided.length > 0) queueMicrotask(() => this.#retry(undecided, 0))
    const { url, row: { kind } } = this.wrapped
    if (kind === 'builtin' && this.wrapping.copy.namesWhole) shown['module.exports'] = shown.default
    this.wrapping.tell(url, this.#proxy(slots), this.specifier!, kind)
  }

  #retry (slots: number[], attempt: number): void {
    const undecided = slots.filter((slot) => {
      if (this.#phases[slot] === 'fixed') return false
      const { name, origin, slot: from } = this.copyOf(slot)
      const value = origin.values[from]
      if (value !== undefined) this.#set(slot, name, value)
      this.#phases[slot] = value === undefined && attempt < RETRY_MS.length ? 'waiting' : 'fixed'
      return this.awaits(slot)
    })
    if (undecided.length > 0) setTimeout(() => this.#retry(undecided, attempt + 1), RETRY_MS[attempt]).unref()
  }

  #proxy (slots: number[]): object {
    // A write to a name that the module does not export is dropped.
    const set = (_: object, name: string | symbol, value: unknown): boolean => {
      const slot = slots.find((each) => this.copyOf(each).name === name)
      if (slot === undefined) return true
      this.#phases[slot] = 'fixed'
      this.#set(slot, name as string, value)
      return true
    }
    return new Proxy(this.#shown, {
      set,
      defineProperty (shown, name, descriptor) {
        if (!('value' in descriptor)) throw new Error('An export cannot be replaced with a getter or a setter')
        return set(shown, name, descriptor.value)
      }
    })
  }

  /** Whether this copy is still waiting for its first value. */
  awaits (slot: number): boolean {
    return this.#phases[slot] !== 'fixed'
  }
}

function mayYetBeSet (origin: Unit, slot: number): boolean {
  return origin instanceof Wrapper ? origin.awaits(slot) : origin.row.kind === 'module' && origin.mayChange(slot)
}
