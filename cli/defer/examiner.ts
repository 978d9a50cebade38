// At the end of a trial's boot, loads the deferred packages one at a time. For each it collects the findings: the
// reasons why loading it late is not the same as loading it at its import.
import { readFileSync, statSync } from 'node:fs'
import { Module } from 'node:module'
import { folderOf, TSLIB } from '../../cache/defer/packages.js'
import { type RequireHooks, useRequireHooks } from '../../cache/private/node-require-hooks.js'
import { Undo } from '../../plugins/undo.js'
import { callerOf } from './caller.js'
import { Effects } from './effects.js'
import type { Loaded } from './loaded.js'
import { type Change, Snapshot } from './snapshot.js'
import { trap } from './traps.js'
import type { Watch } from './watch.js'

/** A value that has changed since the package's import, so that a late load would read another. */
export interface Stale extends Change {
  /** Completes the sentence "it reads X, which …", as "the boot changes" does. */
  cause: string
}

/** The imports of one package that the boot has passed without loading it. */
export interface Unloaded {
  targets: string[]
  loads: (() => void)[]
  /** The hooks on `require` that were installed at the first of those imports. */
  hooks: RequireHooks
}

export interface Examined {
  /** Every file that the package loads and the boot did not. */
  files: Set<string>
  /** The combined effects of those files. */
  effects: Effects
  ms: number
}

interface Tools {
  loaded: Loaded
  watch: Watch
  writes: ReadonlySet<string>
  /** Returns what has changed in the globals, the built-ins and modules' exports since the previous call. */
  changes (): Change[]
  portable (file: string): string
  hasWrappers (): boolean
}

/**
 * Whether Node can load an ES module synchronously while an import() is loading it. Node 20 cannot, which matters
 * unless the module is linked.
 */
const CAN_JOIN_IMPORT = 'registerHooks' in Module

export class Examiner {
  readonly atBoot: Set<string>
  /** Effects are kept by file. A dependency that two packages share runs only once, and its effects count for both. */
  readonly #effects = new Map<string, Effects>()

  constructor (private readonly tools: Tools) {
    this.atBoot = tools.loaded.files
  }

  async examine (unloaded: Unloaded, stale: Stale[]): Promise<Examined> {
    const { targets } = unloaded
    const { loaded, writes, changes } = this.tools
    const [before, written] = [loaded.files, new Set(writes)]
    const own = this.#effectsOf(targets[0]!)
    const { ms, untrapped } = await this.#load(own, unloaded, stale)
    const fresh = [...loaded.files].filter((file) => !before.has(file))
    const files = loaded.closureOf([...targets, ...fresh], this.atBoot)

    own.findings.push(...[...writes].filter((file) => !written.has(file)).map((file) => `it writes ${file}`))
    // A change to the package's own exports is no finding. A tracer makes such changes, and does so at a late load too.
    const isOwn = (file = ''): boolean => fresh.includes(file) && folderOf(file) === folderOf(targets[0]!)
    const change = changes().find(({ object, key, file }) => (
      object === globalThis ? !isTslibHelper(key, fresh) : !isOwn(file)
    ))
    if (change) own.findings.push(`it changes ${change.place}`)
    const effects = Effects.together([...files].flatMap((file) => this.#effects.get(file) ?? []))
    effects.findings.push(...this.#mayRead(files, untrapped), ...this.#blindSpots(files))
    return { files, effects, ms }
  }

  #effectsOf (file: string): Effects {
    if (!this.#effects.has(file)) this.#effects.set(file, new Effects())
    return this.#effects.get(file)!
  }

  /**
   * Loads the package with traps on the stale values. An effect goes to the file that is running, or else to `own`.
   * Returns the time taken, and the stale values whose reads no trap can detect.
   */
  async #load (own: Effects, { loads, hooks }: Unloaded, stale: Stale[]): Promise<{ ms: number, untrapped: Stale[] }> {
    const { loaded, watch } = this.tools
    const depth = loaded.running.length
    const running = (): string | undefined => loaded.running.length > depth ? loaded.running.at(-1) : undefined
    const effects = (): Effects => running() ? this.#effectsOf(running()!) : own
    const undo = new Undo()
    undo.add(useRequireHooks(hooks))
    const untrapped = stale.filter((change) => {
      const isTrapped = trap(change, undo, () => {
        const caller = callerOf(this.atBoot)
        // The loader's read of a module's exports is on the package's behalf. Its read of `fs.readFileSync` is not.
        if (caller === 'package' || (caller === 'loader' && change.file)) effects().findings.push(readOf(change))
      })
      // A namespace object holds copies of a linked module's exports, so a read through it bypasses the trap.
      return !isTrapped || (change.file !== undefined && change.object === loaded.unitOf(change.file)?.values)
    })

    const globals = new Snapshot(new Set(), true)
    globals.add(globalThis, { title: 'globalThis' })
    let spent = 0
    loaded.onSwitch = () => {
      const began = performance.now()
      const [change] = globals.changes()
      if (change && !TSLIB.test(running() ?? '')) effects().findings.push(`it changes ${change.place}`)
      spent += performance.now() - began
    }
    watch.follow({ effects, isActing: () => callerOf(this.atBoot) === 'package' }, undo)
    const began = performance.now()
    try {
      for (const load of loads) load()
    } catch (error) {
      own.findings.unshift(`it cannot be loaded later: ${Object(error).message ?? String(error)}`)
    }
    const ms = performance.now() - began - spent
    // Let the microtasks and ticks that the package has queued run. No timer of the app's can fire in between.
    for (let turn = 0; turn < 3; turn++) await new Promise(process.nextTick)
    loaded.onSwitch = undefined
    undo.run()
    return { ms, untrapped }
  }

  /**
   * A conservative guess for stale values that could not be trapped: the package counts as reading one if it can reach
   * the object, and one of its sources contains the property's name.
   */
  #mayRead (files: Set<string>, untrapped: Stale[]): string[] {
    if (untrapped.length === 0) return []
    const reached = this.tools.loaded.closureOf(files)
    const inReach = untrapped.filter(({ file, object, name }) => (
      file ? name !== undefined && reached.has(file) : !Array.isArray(object)
    ))
    // A file that was only resolved need not exist.
    const isFile = (file: string): boolean => statSync(file, { throwIfNoEntry: false })?.isFile() ?? false
    const sources = inReach.length > 0 ? [...files].filter(isFile).map((file) => readFileSync(file, 'utf8')) : []
    return inReach.filter(({ name = '' }) => sources.some((source) => source.includes(name))).map(readOf)
  }

  /**
   * The findings about ES modules that are not linked. The trial cannot see into those, or Node cannot load them late.
   */
  #blindSpots (files: Set<string>): string[] {
    const { loaded, portable, hasWrappers } = this.tools
    const unlinked = (file: string, why: string): string => `it loads ${portable(file)}, which is not linked, so ${why}`
    return [...files].flatMap((file) => {
      if (loaded.isUnlinked(file) && !loaded.knowsImportsOf(file)) return unlinked(file, 'its effects cannot be seen')
      if (loaded.isUnlinked(file) && !CAN_JOIN_IMPORT) return unlinked(file, 'Node 20 may refuse to load it late')
      if (loaded.isUnlinked(file) && hasWrappers()) return unlinked(file, 'it needs the tracer\'s own loader')
      return loaded.importsOf(file).filter((each) => folderOf(each) !== folderOf(file) && loaded.isUnlinked(each))
        .map((each) => unlinked(each, 'a change to its exports cannot be seen'))
    })
  }
}

const readOf = ({ place, cause }: Stale): string => `it reads ${place}, which ${cause}`

/** Whether a new global is one of tslib's helpers. Those are allowed, because tslib loads in the package's place. */
function isTslibHelper (key: PropertyKey | undefined, files: string[]): boolean {
  return files.some((file) => TSLIB.test(file) && key! in require.cache[file]!.exports)
}
