// The linker's first step: starting from the roots, reads and parses every file that can be reached by imports.
import { readFileSync } from 'node:fs'
import { extname } from 'node:path'
import { digest } from '../../cache/digest.js'
import type { Kind } from '../../cache/link/format.js'
import type { AfterBootApi } from '../../cache/link/command-api.js'
import { messageOf } from '../../src/support/text.js'
import { importOfCommonJs } from '../private/node-translator.js'
import { type Linkable, type Literals, literalsOfScript, readModule } from './read-module.js'
import { Resolver } from './resolver.js'

export type OnProgress = (done: number, total: number) => void

export interface File {
  /** A real path, or the URL of a built-in. */
  path: string
  kind: Kind | undefined
  digest?: string
  /** If a tracer rewrites the file's source, the digest of the rewritten text. That text is what gets linked. */
  rewritten?: string
  facts: Set<string>
  /** For an ES module, the file that each of its requests resolves to. */
  needs: File[]
  linkable?: Linkable
  /** The export names of CommonJS, JSON or a built-in. */
  names?: string[]
  /** How many of `names`, from the first, stand for the whole `module.exports`, as `default` does. */
  wholes?: number
  /** The files that its source imports or requires, whether or not it can be linked. */
  leadsTo: Set<File>
  /** The reason why it is left to Node's own loader, if it is. */
  left?: string
}

const UNKNOWN_EXPORTS = 'the cache cannot tell what it exports'

const fileAt = (path: string): File => ({ path, kind: undefined, facts: new Set(), needs: [], leadsTo: new Set() })

export class Survey {
  readonly files = new Map<string, File>()
  readonly #resolver: Resolver

  /**
   * `followsCalls` also follows `require('…')` and `import('…')`, for a boot that stopped before it made those calls.
   */
  constructor (private readonly afterBoot: AfterBootApi, private readonly followsCalls: boolean) {
    this.#resolver = new Resolver(afterBoot)
  }

  add (path: string): File {
    if (!this.files.has(path)) this.files.set(path, fileAt(path))
    return this.files.get(path)!
  }

  run (onProgress: OnProgress): void {
    let done = 0
    for (const file of this.files.values()) {
      try {
        this.#read(file)
      } catch (error) {
        file.left = `it cannot be read: ${messageOf(error)}`
      }
      onProgress(++done, this.files.size)
    }
  }

  #read (file: File): void {
    const { path } = file
    const kind = file.kind = this.#resolver.kindOf(path)
    if (kind === 'builtin') {
      file.names = ['default']
      return
    }
    if (!kind) {
      file.left = `it is a ${extname(path) || 'plain'} file`
      return
    }
    const source = readFileSync(path, 'utf8')
    file.digest = digest(source)
    for (const fact of this.#resolver.factsOf(path)) file.facts.add(fact)
    if (kind === 'module') {
      const text = this.afterBoot.rewrite(path, source)
      file.rewritten = text && digest(text)
      return this.#readModule(file, text ?? source)
    }
    file.names = ['default']
    if (kind === 'json') JSON.parse(source.replace(/^\uFEFF/, ''))
    else if (this.followsCalls) this.#follow(file, literalsOfScript(source))
  }

  #readModule (file: File, source: string): void {
    const { linkable, specifiers, literals } = readModule(source, this.followsCalls)
    this.#follow(file, { imports: specifiers, requires: [] })
    this.#follow(file, literals)
    if (typeof linkable === 'string') return void (file.left = linkable)
    file.linkable = linkable
    if (typeof linkable.plain === 'string') file.left = linkable.plain
    if (this.#resolver.warnsOf(file.path)) file.left = 'no package.json says that it is an ES module'
    for (const { specifier, isJson } of linkable.requests) {
      const resolved = this.#resolver.import(specifier, file.path)
      if (!resolved?.facts || isJson !== resolved.file.endsWith('.json')) {
        file.left ??= 'the cache cannot tell where one of its imports leads'
      }
      if (!resolved) {
        file.needs.push({ ...fileAt(specifier), left: 'it was not found' })
        continue
      }
      // Drop the fact that the imported file exists. A boot reads that file anyway, which checks the same.
      const own = `p${this.afterBoot.portable(resolved.file)}\0f`
      for (const fact of resolved.facts ?? []) if (fact !== own) file.facts.add(fact)
      file.needs.push(this.add(resolved.file))
    }
  }

  #follow ({ path: parent, leadsTo }: File, literals: Literals | undefined): void {
    const found = [
      ...literals?.imports.map((specifier) => this.#resolver.import(specifier, parent)) ?? [],
      ...literals?.requires.map((name) => this.#resolver.require(name, parent)) ?? []
    ]
    for (const each of found) if (each) leadsTo.add(this.add(each.file))
  }

  /**
   * Asks Node which names an `import` of this CommonJS file offers. Node follows re-exports such as
   * `module.exports = require('./lib')` to find them, so those files become facts too.
   */
  nameExports (file: File): void {
    const found = importOfCommonJs(file.path, this.afterBoot.importNow)
    if (!found) return void (file.left = UNKNOWN_EXPORTS)
    for (const { request, parent } of found.reexports) {
      const resolved = this.#resolver.require(request, parent)
      if (!resolved?.facts) return void (file.left = UNKNOWN_EXPORTS)
      const content = /\.(json|node)$/.test(resolved.file) ? [] : [this.afterBoot.recordFact('c', resolved.file)]
      for (const fact of [...resolved.facts, ...content]) file.facts.add(fact)
    }
    file.names = [...found.wholes, ...found.properties]
    file.wholes = found.wholes.length
  }
}
