// Loads the deferred packages one by one at the end of a boot, and finds against each why a late load is not the same.
import { readFileSync, statSync } from 'node:fs'
import { Module } from 'node:module'
import { folderOf, TSLIB } from '../../cache/defer/packages.js'
import { type RequireHooks, useRequireHooks } from '../../cache/private/node-require-hooks.js'
import { Undo } from '../../plugins/undo.js'
import { callerOf } from './caller.js'
import { Deeds } from './deeds.js'
import type { Loaded } from './loaded.js'
import { type Change, Snapshot } from './snapshot.js'
import { trap } from './traps.js'
import type { Watch } from './watch.js'

/** Something that is no longer as it was where the package is imported. */
export interface Stale extends Change {
  /** As in "the boot changes". */
  cause: string
}

/** A package's imports that the boot has passed. */
export interface Unloaded {
  targets: string[]
  loads: (() => void)[]
  /** As they were at the first. */
  hooks: RequireHooks
}

export interface Examined {
  /** All that it loads and the boot did not. */
  files: Set<string>
  /** Those of all these files. */
  deeds: Deeds
  ms: number
}

interface Tools {
  loaded: Loaded
  watch: Watch
  writes: ReadonlySet<string>
  /** What has changed anywhere since it was last called. */
  changes (): Change[]
  portable (file: string): string
  hasWrappers (): boolean
}

/** Node 20 cannot load an ES module at once while an import() is loading it, unless it is linked. */
const CAN_JOIN_IMPORT = 'registerHooks' in Module

export class Examiner {
  readonly atBoot: Set<string>
  /** By file, so that a package answers for what it loads, and not for another package that loads the same. */
  readonly #deeds = new Map<string, Deeds>()

  constructor (private readonly tools: Tools) {
    this.atBoot = tools.loaded.files
  }

  async examine (unloaded: Unloaded, stale: Stale[]): Promise<Examined> {
    const { targets } = unloaded
    const { loaded, writes, changes } = this.tools
    const [before, written] = [loaded.files, new Set(writes)]
    const own = this.#deedsOf(targets[0]!)
    const { ms, unheard } = await this.#load(own, unloaded, stale)
    const fresh = [...loaded.files].filter((file) => !before.has(file))
    const files = loaded.closureOf([...targets, ...fresh], this.atBoot)

    own.findings.push(...[...writes].filter((file) => !written.has(file)).map((file) => `it writes ${file}`))
    // A tracer patches the package's own exports, and does the same at a late load.
    const isOwn = (file = ''): boolean => fresh.includes(file) && folderOf(file) === folderOf(targets[0]!)
    const change = changes().find(({ object, key, file }) => (
      object === globalThis ? !isTslibs(key, fresh) : !isOwn(file)
    ))
    if (change) own.findings.push(`it changes ${change.place}`)
    const deeds = Deeds.together([...files].flatMap((file) => this.#deeds.get(file) ?? []))
    deeds.findings.push(...this.#mayRead(files, unheard), ...this.#blindSpots(files))
    return { files, deeds, ms }
  }

  #deedsOf (file: string): Deeds {
    if (!this.#deeds.has(file)) this.#deeds.set(file, new Deeds())
    return this.#deeds.get(file)!
  }

  /** What no running file can be named for goes to `own`. */
  async #load (own: Deeds, { loads, hooks }: Unloaded, stale: Stale[]): Promise<{ ms: number, unheard: Stale[] }> {
    const { loaded, watch } = this.tools
    const depth = loaded.running.length
    const running = (): string | undefined => loaded.running.length > depth ? loaded.running.at(-1) : undefined
    const deeds = (): Deeds => running() ? this.#deedsOf(running()!) : own
    const undo = new Undo()
    undo.add(useRequireHooks(hooks))
    const unheard = stale.filter((change) => {
      const isHeard = trap(change, undo, () => {
        const caller = callerOf(this.atBoot)
        // The loader reads a module's exports for the package that imports them, and `fs.readFileSync` for itself.
        if (caller === 'package' || (caller === 'loader' && change.file)) deeds().findings.push(readOf(change))
      })
      // A namespace has variables of its own for a linked module's exports.
      return !isHeard || (change.file !== undefined && change.object === loaded.unitOf(change.file)?.values)
    })

    const globals = new Snapshot(new Set(), true)
    globals.add(globalThis, { title: 'globalThis' })
    let spent = 0
    loaded.onSwitch = () => {
      const began = performance.now()
      const [change] = globals.changes()
      if (change && !TSLIB.test(running() ?? '')) deeds().findings.push(`it changes ${change.place}`)
      spent += performance.now() - began
    }
    watch.follow({ deeds, isActing: () => callerOf(this.atBoot) === 'package' }, undo)
    const began = performance.now()
    try {
      for (const load of loads) load()
    } catch (error) {
      own.findings.unshift(`it cannot be loaded later: ${Object(error).message ?? String(error)}`)
    }
    const ms = performance.now() - began - spent
    // What it has put off to a microtask or a tick. No timer of the app's runs in between.
    for (let turn = 0; turn < 3; turn++) await new Promise(process.nextTick)
    loaded.onSwitch = undefined
    undo.run()
    return { ms, unheard }
  }

  /** Where a read cannot be heard, a package may have made one if it can reach the property, and names it. */
  #mayRead (files: Set<string>, unheard: Stale[]): string[] {
    if (unheard.length === 0) return []
    const reached = this.tools.loaded.closureOf(files)
    const inReach = unheard.filter(({ file, object, name }) => (
      file ? name !== undefined && reached.has(file) : !Array.isArray(object)
    ))
    // A file that was only resolved need not exist.
    const isFile = (file: string): boolean => statSync(file, { throwIfNoEntry: false })?.isFile() ?? false
    const sources = inReach.length > 0 ? [...files].filter(isFile).map((file) => readFileSync(file, 'utf8')) : []
    return inReach.filter(({ name = '' }) => sources.some((source) => source.includes(name))).map(readOf)
  }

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

function isTslibs (key: PropertyKey | undefined, files: string[]): boolean {
  return files.some((file) => TSLIB.test(file) && key! in require.cache[file]!.exports)
}
