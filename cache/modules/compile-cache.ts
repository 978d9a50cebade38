// V8's code cache for the ES modules that are not linked. The only way to it is Node's own compile cache
// (`module.enableCompileCache`), which checks each file against its source and for damage. This keeps that cache in the
// store, as `node-compile-cache/<a digest of the app's path>/<Node's version>/<a file for each module>`.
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

/** Node 20 has none of these functions. */
const { enableCompileCache, getCompileCacheDir, flushCompileCache } = Module as {
  enableCompileCache?: (where: string | { directory: string, portable: boolean }) => { message?: string }
  getCompileCacheDir?: () => string | undefined
  flushCompileCache?: () => void
}

/** How many apps' folders are kept: one for the release that runs, and one for the release before it. */
const MOST_APP_FOLDERS = 2
/** An empty file, such as `at-most-48`, whose name says how many files its folder may have before it is pruned. */
const CEILING = /^at-most-(\d+)$/
const SPARE = 32

const [major, minor] = process.versions.node.split('.').map(Number) as [number, number]
/** From 24.12, Node can key a module by its path relative to the cache, which survives a move of the app. */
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
      // Node creates its folder under the umask, which may let other users write to it.
      const { mode, mtimeMs } = statSync(current)
      if (mode & 0o022 && mtimeMs >= startedAt) chmodSync(current, 0o700)
      // A file that only its owner can read is from a real boot. It may hold a private module that the command does not
      // load, and must not be shared with the rest.
      if (filling) for (const file of pathsIn(current)) if (!isShared(file)) removeFile(file)
      return new CompileCache(appFolder, current)
    } catch (error) {
      return void limit(`no compiled code for ES modules: ${messageOf(error)}`)
    }
  }

  /** Node writes all new code in one blocking step, so this is called before the app serves. */
  flush (): void {
    flushCompileCache?.()
  }

  /** Node has written something, and `clearOut` has not run since the process began. */
  get untidy (): boolean {
    return !this.#tidied && changedAt(this.current) >= startedAt
  }

  /** Makes the files readable for others, up to `mode`. Node writes each for its owner alone. */
  share (mode: number): void {
    for (const file of pathsIn(this.current)) chmodSync(file, mode)
    for (const folder of [this.current, this.appFolder, dirname(this.appFolder)]) chmodSync(folder, 0o755)
  }

  /** Removes the folders of old releases and old Node versions, and prunes the current one. Node never does. */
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

  /** Removes older files once their number has doubled. A file's name does not tell whether its module still exists. */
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
 * The path of a marker file that turns Node's portable keys off, until the command next runs. Those keys omit a URL's
 * query, so under a tracer `a.js` and its wrapper `a.js?iitm=true` would overwrite each other at every boot.
 */
const markBeside = (appFolder: string): string => `${dirname(appFolder)}.by-url`
const touch = (file: string): void => closeSync(openSync(file, 'w', 0o600))
const pathsIn = (folder: string): string[] => readdirSync(folder).map((name) => join(folder, name))
const isShared = (file: string): boolean => Boolean((statSync(file, NO_THROW)?.mode ?? 0) & 0o044)

/** Throws if the folders are not to be trusted. Their files need no check: only a folder's writers can add any. */
function checkFolders (appFolder: string): void {
  for (const folder of [dirname(appFolder), appFolder, ...pathsIn(appFolder)]) checkOwner(folder, statSync(folder))
}
