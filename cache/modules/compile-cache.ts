// Compiled code for ES modules. Node offers no way to it but its own compile cache, which ties each entry to
// its source and checks it for damage. This keeps that cache in a folder of the store.
import { mkdirSync, readdirSync, rmSync } from 'node:fs'
import Module from 'node:module'
import { basename, join } from 'node:path'
import { messageOf } from '../../src/text.js'
import { oldOnes } from '../store/folder.js'
import { checkTree } from '../store/trust.js'
import { limit } from '../tally.js'

/** Node 22 has these, and Node 20 has not. */
const node = Module as {
  enableCompileCache?: (where: string | { directory: string, portable: boolean }) => { message?: string }
  getCompileCacheDir?: () => string | undefined
  flushCompileCache?: () => void
}

/** For modules that no entry of the pack stands for, such as the main script. */
const SPARE = 8

export class CompileCache {
  private constructor (private readonly folder: string) {}

  /** A compile cache that the user has turned on is left as it is. */
  static enable (store: string): CompileCache | undefined {
    if (!node.enableCompileCache || node.getCompileCacheDir?.()) return undefined
    const directory = join(store, 'node-compile-cache')
    try {
      mkdirSync(directory, { recursive: true, mode: 0o700 })
      checkTree(directory)
    } catch (error) {
      return void limit(`no compiled code for ES modules: ${messageOf(error)}`)
    }
    let result
    try {
      result = node.enableCompileCache({ directory, portable: true })
    } catch {
      // An older Node takes only a path, and its entries miss once the app has moved.
      result = node.enableCompileCache(directory)
    }
    // Node keeps a folder for each user, and cannot make one in a store that another user filled.
    if (!node.getCompileCacheDir?.()) return void limit(`no compiled code for ES modules: ${result.message}`)
    return new CompileCache(directory)
  }

  /** Node writes all that is new in one step, so this is called before the app serves. */
  flush (): void {
    node.flushCompileCache?.()
  }

  /** Node removes no entry, and their names tell nothing. With more than there can be modules, it starts anew. */
  * clearOut (mostModules: number): Generator<void> {
    const { folder } = this
    const current = basename(node.getCompileCacheDir?.() ?? '')
    const versions = readdirSync(folder)
    const old = oldOnes(folder, versions)
    for (const version of versions) {
      const files = readdirSync(join(folder, version))
      if (version === current ? files.length <= mostModules + SPARE : !old.includes(version)) continue
      for (const file of files) yield rmSync(join(folder, version, file), { force: true })
      if (version !== current) rmSync(join(folder, version), { recursive: true, force: true })
    }
  }
}
