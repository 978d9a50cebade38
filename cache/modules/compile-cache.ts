// Compiled code for ES modules. Node offers no way to it but its own compile cache, which ties each entry to
// its source and checks it for damage. This keeps that cache in the store, as
// `node-compile-cache/<the app's place>/<Node's version>/<a file for each module>`.
import Module from 'node:module'
import { basename, dirname, join, relative } from 'node:path'
import { messageOf } from '../../src/support/text.js'
import { digest } from '../digest.js'
import { filling } from '../flags.js'
import { chmodSync, closeSync, existsSync, mkdirSync, NO_THROW, openSync, readdirSync, statSync } from '../fs.js'
import { root } from '../paths.js'
import { changedAt, oldOnes } from '../store/folder.js'
import { removeFile, removeTree } from '../store/remove.js'
import { checkOwner } from '../store/trust.js'
import { limit } from '../tally.js'

/** Node 22 has these, and Node 20 has not. */
const { enableCompileCache, getCompileCacheDir, flushCompileCache } = Module as {
  enableCompileCache?: (where: string | { directory: string, portable: boolean }) => { message?: string }
  getCompileCacheDir?: () => string | undefined
  flushCompileCache?: () => void
}

/** The release that runs, and the one before it. */
const MOST_APP_FOLDERS = 2
/** An empty file whose name says how many files its folder may grow to. */
const CEILING = /^at-most-(\d+)$/
const SPARE = 32

const [major, minor] = process.versions.node.split('.').map(Number) as [number, number]
/** Node names a file by its module's path: from the cache's folder if it can, and otherwise the whole. */
const canBePortable = major > 24 || (major === 24 && minor >= 12)
const startedAt = Date.now() - process.uptime() * 1000

export class CompileCache {
  #tidied = false

  private constructor (private readonly appFolder: string, private readonly current: string) {}

  /** A compile cache that the user has turned on is left as it is. */
  static enable (store: string): CompileCache | undefined {
    if (!enableCompileCache || getCompileCacheDir?.()) return undefined
    const appFolder = join(store, 'node-compile-cache', digest(canBePortable ? relative(store, root) : root))
    try {
      if (!existsSync(appFolder)) mkdirSync(appFolder, { recursive: true, mode: 0o700 })
      checkFolders(appFolder)
      if (filling) removeFile(markBeside(appFolder))
      const portable = canBePortable && !existsSync(markBeside(appFolder))
      const { message } = enableCompileCache(portable ? { directory: appFolder, portable } : appFolder)
      const current = getCompileCacheDir?.()
      // Node 22 and 24 keep a folder for each user, and cannot make one in a store that another user filled.
      if (!current) throw new Error(message)
      // Node makes its folder as the umask says.
      const { mode, mtimeMs } = statSync(current)
      if (mode & 0o022 && mtimeMs >= startedAt) chmodSync(current, 0o700)
      // What a boot has left here may be the code of a module that is private, and that the command does not load.
      if (filling) for (const file of pathsIn(current)) if (!isShared(file)) removeFile(file)
      return new CompileCache(appFolder, current)
    } catch (error) {
      return void limit(`no compiled code for ES modules: ${messageOf(error)}`)
    }
  }

  /** Node writes all that is new in one step, so this is called before the app serves. */
  flush (): void {
    flushCompileCache?.()
  }

  /** Node has written something, and `clearOut` has not run since the process began. */
  get untidy (): boolean {
    return !this.#tidied && changedAt(this.current) >= startedAt
  }

  /** Node writes each file for its owner alone. */
  share (mode: number): void {
    for (const file of pathsIn(this.current)) chmodSync(file, mode)
    for (const folder of [this.current, this.appFolder, dirname(this.appFolder)]) chmodSync(folder, 0o755)
  }

  /** Node removes nothing. */
  * clearOut (): Generator<void> {
    if (!this.untidy) return
    this.#tidied = true
    for (const [own, most] of [[this.appFolder, MOST_APP_FOLDERS], [this.current, undefined]] as const) {
      const folder = dirname(own)
      for (const name of oldOnes(folder, readdirSync(folder), most)) {
        if (name !== basename(own)) yield* removeTree(join(folder, name))
      }
    }
    if (filling) return
    if (canBePortable && Object.keys(require.cache).some((file) => file.includes('import-in-the-middle'))) {
      touch(markBeside(this.appFolder))
    }
    yield* this.#prune()
  }

  /** A file's name does not tell whether its module still exists. So once they have doubled, the older ones go. */
  * #prune (): Generator<void> {
    const { current } = this
    const names = readdirSync(current)
    const ceiling = names.map((name) => CEILING.exec(name)?.[1]).find(Boolean)
    if (names.length <= Number(ceiling)) return
    for (const file of ceiling ? pathsIn(current) : []) {
      if (CEILING.test(basename(file)) || (changedAt(file) < startedAt && !isShared(file))) removeFile(file)
      yield
    }
    touch(join(current, `at-most-${2 * readdirSync(current).length + SPARE}`))
  }
}

/**
 * A portable name leaves out a URL's query. Tracing agents load `a.js` and a wrapper, `a.js?iitm=true`, which then
 * overwrite each other at every boot. This file has Node use whole URLs, until the command next fills for an image.
 */
const markBeside = (appFolder: string): string => `${dirname(appFolder)}.by-url`
const touch = (file: string): void => closeSync(openSync(file, 'w', 0o600))
const pathsIn = (folder: string): string[] => readdirSync(folder).map((name) => join(folder, name))
const isShared = (file: string): boolean => Boolean((statSync(file, NO_THROW)?.mode ?? 0) & 0o044)

/** Throws if they are not to be trusted. Only those who may write to a folder can have made its files. */
function checkFolders (appFolder: string): void {
  for (const folder of [dirname(appFolder), appFolder, ...pathsIn(appFolder)]) checkOwner(folder, statSync(folder))
}
