// Reads every file that the roots lead to.
import { readFileSync } from 'node:fs'
import { extname } from 'node:path'
import { initSync, parse as lex } from 'cjs-module-lexer'
import { digest } from '../../cache/digest.js'
import { type Kind, WHOLE } from '../../cache/link/format.js'
import type { Workshop } from '../../cache/link/workshop.js'
import { messageOf } from '../../src/support/text.js'
import { type Linkable, type Literals, literalsOfScript, readModule } from './read-module.js'
import { Resolver } from './resolver.js'

export type Progress = (done: number, total: number) => void

export interface File {
  /** A real path, or the URL of a built-in. */
  path: string
  kind: Kind | undefined
  digest?: string
  facts: Set<string>
  /** For an ES module, where each of its requests leads. */
  needs: File[]
  linkable?: Linkable
  /** For what is no ES module, its exports. */
  names?: string[]
  /** Why Node has to load it. */
  left?: string
}

export class Survey {
  readonly files = new Map<string, File>()
  readonly #resolver: Resolver

  /** With `followsCalls`, it also follows each literal `require()` and `import()`, for a boot that did not. */
  constructor (private readonly workshop: Workshop, private readonly followsCalls: boolean) {
    this.#resolver = new Resolver(workshop)
    initSync()
  }

  add (path: string): File {
    if (!this.files.has(path)) this.files.set(path, { path, kind: undefined, facts: new Set(), needs: [] })
    return this.files.get(path)!
  }

  run (progress: Progress): void {
    let done = 0
    for (const file of this.files.values()) {
      try {
        this.#read(file)
      } catch (error) {
        file.left = `it cannot be read: ${messageOf(error)}`
      }
      progress(++done, this.files.size)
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
    if (kind === 'module') return this.#readModule(file, source)
    file.names = ['default']
    if (kind === 'json') JSON.parse(source.replace(/^\uFEFF/, ''))
    else if (this.followsCalls) this.#follow(path, literalsOfScript(source))
  }

  #readModule (file: File, source: string): void {
    const { linkable, specifiers, literals } = readModule(source, this.followsCalls)
    this.#follow(file.path, { imports: specifiers, requires: [] })
    this.#follow(file.path, literals)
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
        file.needs.push({ path: specifier, kind: undefined, facts: new Set(), needs: [], left: 'it was not found' })
        continue
      }
      // The file is checked by reading it.
      const own = `p${this.workshop.portable(resolved.file)}\0f`
      for (const fact of resolved.facts ?? []) if (fact !== own) file.facts.add(fact)
      file.needs.push(this.add(resolved.file))
    }
  }

  #follow (parent: string, literals: Literals | undefined): void {
    const found = [
      ...literals?.imports.map((specifier) => this.#resolver.import(specifier, parent)) ?? [],
      ...literals?.requires.map((name) => this.#resolver.require(name, parent)) ?? []
    ]
    for (const each of found) if (each) this.add(each.file)
  }

  /** Finds the names that Node gives an import of CommonJS, with the lexer that Node has for it. */
  nameExports (file: File): void {
    const names = new Set(file.names)
    const sources = new Set([file.path])
    for (const path of sources) {
      const { exports, reexports } = lexed(readFileSync(path, 'utf8'))
      for (const name of exports) names.add(name)
      for (const request of reexports) {
        const resolved = this.#resolver.require(request, path)
        if (request.startsWith('node:') || /\.(json|node)$/.test(resolved?.file ?? '')) continue
        if (!resolved?.facts || !/\.c?js$/.test(resolved.file)) {
          file.left = 'the cache cannot tell what it exports'
          return
        }
        sources.add(resolved.file)
        for (const fact of [...resolved.facts, this.workshop.state('c', resolved.file)]) file.facts.add(fact)
      }
    }
    if (WHOLE) names.add(WHOLE)
    file.names = [...names]
  }
}

function lexed (source: string): { exports: string[], reexports: string[] } {
  try {
    return lex(source)
  } catch {
    return { exports: [], reexports: [] }
  }
}
