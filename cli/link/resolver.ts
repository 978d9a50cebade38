// Resolves specifiers with Node's own resolver, and asks the cache which facts about the file system each result
// depends on. A boot checks those facts instead of resolving again.
import { readFileSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { dirname, extname, isAbsolute } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Kind } from '../../cache/link/format.js'
import type { AfterBootApi } from '../../cache/link/command-api.js'
import { compilesAsCommonJs, formatByExtension } from '../../cache/modules/formats.js'
import { isInstalled } from '../../cache/modules/installed.js'
import { wrappedUrl } from '../../cache/private/import-in-the-middle.js'
import { requireExtensions } from '../private/node-modules.js'
import { treeOf } from '../syntax/parse.js'
import { specifiersOf } from '../syntax/specifiers.js'

export interface Resolved {
  /** A real path, or the URL of a built-in. */
  file: string
  /** The facts that the resolution depends on. They are missing if the cache cannot tell which those are. */
  facts?: string[]
}

export class Resolver {
  readonly #metas = new Map<string, ImportMeta>()
  readonly #imports = new Map<string, Resolved | undefined>()

  constructor (private readonly afterBoot: AfterBootApi) {}

  import (specifier: string, parent: string): Resolved | undefined {
    if (isBuiltin(specifier)) return { file: specifier.replace(/^(node:)?/, 'node:'), facts: [] }
    const key = `${dirname(parent)}\0${specifier}`
    if (!this.#imports.has(key)) this.#imports.set(key, this.#import(specifier, parent))
    return this.#imports.get(key)
  }

  #import (specifier: string, parent: string): Resolved | undefined {
    const from = dirname(parent)
    if (!this.#metas.has(from)) this.#metas.set(from, this.afterBoot.importMetaOf(parent))
    try {
      const url = wrappedUrl(this.#metas.get(from)!.resolve(specifier))
      if (!/^file:[^?#]*$/.test(url)) return undefined
      const file = fileURLToPath(url)
      if (/[?%:\\]|.#|\/$/.test(specifier) || isAbsolute(specifier)) return { file }
      const format = this.#typeOf(file)
      const request = this.afterBoot.importRequest(from, specifier)
      return { file, facts: this.afterBoot.factsBehind(request, { file, format }) }
    } catch {
      return undefined
    }
  }

  /** The files that an ES module's statements import. */
  importsOf (file: string): string[] {
    const program = treeOf(readFileSync(file, 'utf8'), 'module')
    return program ? specifiersOf(program).flatMap((specifier) => this.import(specifier, file)?.file ?? []) : []
  }

  /** Resolves as `require` does. The cache stores the result, as if the boot had made this call. */
  require (name: string, parent: string): Resolved | undefined {
    if (isBuiltin(name)) return undefined
    const extensions = requireExtensions()
    try {
      const file = createRequire(parent).resolve(name)
      const request = { kind: 'require', from: dirname(parent), name, extensions } as const
      return { file, facts: this.afterBoot.factsBehind(request, { file }) }
    } catch {
      return undefined
    }
  }

  #typeOf (file: string): 'module' | 'commonjs' | undefined {
    return this.afterBoot.typeOf(dirname(file))
  }

  /** The format that Node gives the file in an import. It is `undefined` for others, such as TypeScript or an addon. */
  kindOf (file: string): Kind | undefined {
    if (file.startsWith('node:')) return 'builtin'
    if (extname(file) !== '.js') return formatByExtension(file)
    return this.#typeOf(file) ?? (compilesAsCommonJs(readFileSync(file, 'utf8')) ? 'commonjs' : 'module')
  }

  /**
   * Whether Node prints MODULE_TYPELESS_PACKAGE_JSON for this ES module, which linking would hide. See
   * `warnTypelessPackageJsonFile` in
   * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/get_format.js
   */
  warnsOf (file: string): boolean {
    return extname(file) === '.js' && !this.#typeOf(file) && !isInstalled(file)
  }

  /**
   * The facts about the file itself: that its folder is no symlink ('p'), and which package.json decides the format of
   * a .js file ('s'). That the file is no symlink either shows when a boot reads it.
   */
  factsOf (file: string): string[] {
    const folder = dirname(file)
    const { recordFact } = this.afterBoot
    return [recordFact('p', folder), ...extname(file) === '.js' ? [recordFact('s', folder)] : []]
  }
}
