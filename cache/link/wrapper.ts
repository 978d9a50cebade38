// Under a tracer, this stands between a linked module and its importers, as import-in-the-middle's wrapper does.
// It copies each export when the module has run, and shows the copies to the tracer's hooks, which may replace them.
import { type ImportInTheMiddle, wrapperUrl } from '../private/import-in-the-middle.js'
import { define } from './define.js'
import { Unit, type Watcher } from './unit.js'

/** An export, and the slot that it is copied from. With `target`, it is that module's namespace, made when needed. */
export interface CopiedExport { name: string, origin: Unit, slot: number, target: Unit | undefined }

/** import-in-the-middle copies an export that was undefined again: in a microtask, and after each of these ms. */
const RETRY_MS = [0, 10, 50]

// Taken now, before a test can put fake timers in their place.
const { queueMicrotask, setTimeout } = globalThis
const { create } = Object

export class Wrapper extends Unit {
  /** As the first importer wrote it. Hooks tell a package's main module by that. */
  specifier: string | undefined
  /** What the hooks see through their proxy. */
  readonly #shown = create(null, { [Symbol.toStringTag]: { value: 'Module' } }) as Record<string, unknown>
  /**
   * By slot: 'following' while a circle needs the copy to keep up with its origin, 'waiting' while it is undefined and
   * will be made again, and 'fixed' once only a hook can change it.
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

  /** In a circle, an importer can run before this wrapper. Until then it sees the module's own values. */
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

  /** `slots` are those of the names that it exports. */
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
