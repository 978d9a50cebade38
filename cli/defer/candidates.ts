// Finds the candidates for deferring: each import of another package, in the modules that a boot has loaded, that is
// written so that it could wait. trial.ts then tests them, and defines the terms of this folder.
import { readFileSync, statSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { isAbsolute } from 'node:path'
import { types } from 'node:util'
import type { Choice, Importer } from '../../cache/defer/format.js'
import { folderOf, nameOf } from '../../cache/defer/packages.js'
import { digest } from '../../cache/digest.js'
import type { AfterBootApi } from '../../cache/link/command-api.js'
import { Resolver } from '../link/resolver.js'
import type { OnProgress } from '../link/survey.js'
import { topLevelImportsIn } from '../syntax/deferrable.js'
import { EdgeEditor } from './edits.js'
import type { Imports } from './loaded.js'

export interface Candidates {
  /** All candidates, as a choice. None of its packages has been tested yet. */
  choice: Choice
  /** For each package that some module cannot defer, the reason. */
  reasons: Record<string, string>
  /** For each package that the boot has loaded, the total length of its loaded sources. */
  sizes: Record<string, number>
  imports: Imports
}

const NAMES_A_PACKAGE = { module: /\b(?:from|import)\s*['"][^.]/, commonjs: /\brequire\s*\(\s*['"`][^.]/ }

/**
 * A `require` inside an installed package is deferred only if it loads this much. Packages require many small ones that
 * the first request needs, and deferring those would only move their time into that request.
 */
const LEAST_BYTES = 50_000

function isWorthIt (file: string): boolean {
  const modules = new Set([require.cache[file]])
  let bytes = 0
  for (const module of modules) {
    bytes += (module?.filename && statSync(module.filename, { throwIfNoEntry: false })?.size) || 0
    if (bytes >= LEAST_BYTES) return true
    for (const child of module?.children ?? []) modules.add(child)
  }
  // The size of an ES module's imports is not in `require.cache`, so a required ES module always qualifies.
  return types.isModuleNamespaceObject(require.cache[file]?.exports)
}

export function findCandidates (
  afterBoot: AfterBootApi, scripts: string[], entry: string, onProgress: OnProgress
): Candidates {
  const { graph, obstacle, portable, absolute } = afterBoot
  const resolver = new Resolver(afterBoot)
  const found: Candidates = { choice: { importers: {}, packages: {} }, reasons: {}, sizes: {}, imports: {} }
  let edges = 0

  function examine (file: string): void {
    const kind = resolver.kindOf(file)
    const source = readFileSync(file, 'utf8')
    const own = folderOf(portable(file))
    if (graph && Object.hasOwn(graph.left, portable(file))) {
      found.imports[portable(file)] = resolver.importsOf(file).filter(isAbsolute).map(portable)
    }
    if (own) found.sizes[own] = (found.sizes[own] ?? 0) + source.length
    if ((kind !== 'commonjs' && (kind !== 'module' || obstacle)) || !NAMES_A_PACKAGE[kind].test(source)) return
    const editor = new EdgeEditor(source, afterBoot.runtime)
    const importer: Importer = { digest: digest(source), edges: {} }
    for (const imported of topLevelImportsIn(source, kind)) {
      const { specifier, request, eager } = imported
      if (specifier.startsWith('.') || isBuiltin(specifier)) continue
      const resolved = kind === 'module' ? resolver.import(specifier, file) : resolver.require(specifier, file)
      const folder = resolved && folderOf(portable(resolved.file))
      if (!folder || folder === own || !resolved.facts) continue
      if (own && kind === 'commonjs' && !isWorthIt(resolved.file)) continue
      if (eager) {
        found.reasons[folder] ??= eager
        continue
      }
      const tested = found.choice.packages[folder] ??= { name: nameOf(folder), facts: [], files: [], variables: [] }
      tested.facts = [...new Set([...tested.facts, ...resolved.facts])]
      const isCommonJs = resolver.kindOf(resolved.file) === 'commonjs' || undefined
      importer.edges[edges] = {
        package: folder,
        target: portable(resolved.file),
        isCommonJs,
        request,
        written: kind === 'module' ? [specifier, portable(file)] : undefined,
        ...editor.edit(imported, edges++)
      }
      found.choice.importers[portable(file)] = importer
    }
  }

  const linked = graph?.rows.filter(({ kind }) => kind === 'module').map(({ file }) => file) ?? []
  const modules = [...linked, ...Object.keys(graph?.left ?? {})]
  const files = [...new Set([entry, ...modules.map(absolute), ...scripts])].filter((file) => /\.[cm]?js$/.test(file))
  for (const [done, file] of files.entries()) {
    try {
      examine(file)
    } catch (error) {
      // The app may have removed a file that it loaded.
      if (!Object(error).syscall) throw error
    }
    onProgress(done, files.length)
  }
  return found
}
