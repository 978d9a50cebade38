// Retraces Node's resolution of a request, to learn which facts (facts.ts) the answer depends on. It never supplies an
// answer: if it does not arrive at the file that Node found, the resolution is not stored.
import { basename, dirname, extname, isAbsolute, join, resolve } from 'node:path'
import { readFileSync, statSync } from '../fs.js'
import { look, type Manifest, manifestIn, scopeOf, recordFact } from './facts.js'

export interface Request {
  kind: 'require' | 'import'
  /** The folder of the module that asks. */
  from: string
  /** The specifier, such as './db.js', 'pg' or 'pg/lib/client.js'. */
  name: string
  /** Where the search for a package starts instead, as tracers ask: `require.resolve(name, { paths: [within] })`. */
  within?: string
  /** The extensions that Node tries after the name, in order. */
  extensions: string[]
}

export interface Resolution {
  file: string
  /** The format that Node gives the file. A `require` has one only once it is stored. */
  format?: string | null
}

/** The format stored for a required .js file whose package.json has no `type`. Its syntax then decides. */
export const UNTYPED = 'untyped'

interface Fields { name?: unknown, main?: unknown, exports?: unknown, imports?: unknown, type?: unknown }

export const isPath = (name: string): boolean => /^\.\.?($|[/\\])/.test(name) || isAbsolute(name)

const startedAt = Date.now() - process.uptime() * 1000
const parsed = new Map<Manifest, Fields>()

export function forgetSearches (): void {
  parsed.clear()
}

function fieldsOf (manifest: Manifest | undefined): Fields {
  if (!manifest) return {}
  if (!parsed.has(manifest)) {
    const path = join(manifest.folder, 'package.json')
    const text = readFileSync(path, 'utf8')
    if (statSync(path).ctimeMs > startedAt) throw new Error(`Node may have read ${path} before it changed`)
    const { name, main, exports, imports, type } = JSON.parse(text.replace(/^\uFEFF/, '')) as Fields
    parsed.set(manifest, { name, main, exports, imports, type })
  }
  return parsed.get(manifest)!
}

/** The facts that lead from a request to Node's answer, or `undefined` if they cannot be told. */
export function factsBehind (request: Request, answer: Resolution): string[] | undefined {
  try {
    return retrace(request, answer)
  } catch {
    // A folder that cannot be read, or a package.json that is broken or newer than this process.
    return undefined
  }
}

function retrace (request: Request, { file, format }: Resolution): string[] | undefined {
  const search = new Search(request, file)
  if (search.run() !== file) return undefined
  if (request.kind === 'require') return file.endsWith('.js') ? [...search.facts, scopeFact(file)] : search.facts
  // The answer to an import includes the format. For a file with no extension that depends on the content, and for an
  // addon on a flag, so neither is stored.
  if (!extname(file) || file.endsWith('.node')) return undefined
  if (!/\.[jt]s$/.test(file)) return search.facts
  return format?.split('-')[0] === typeOf(dirname(file)) ? [...search.facts, scopeFact(file)] : undefined
}

/** The fact of which package.json sets a file's format. It throws for one that Node could not read either. */
function scopeFact (file: string): string {
  typeOf(dirname(file))
  return recordFact('s', dirname(file))
}

/** The format that a package.json gives the .js files of a folder. */
export function typeOf (folder: string): 'module' | 'commonjs' | undefined {
  const { type } = fieldsOf(scopeOf(folder))
  return type === 'module' || type === 'commonjs' ? type : undefined
}

/** One run of Node's resolution algorithm, which collects facts. Each step returns the real path that it finds. */
class Search {
  readonly facts: string[] = []

  constructor (private readonly request: Request, private readonly result: string) {}

  run (): string | undefined {
    const { from, name } = this.request
    if (isPath(name)) return this.#path(resolve(from, name))
    const [, id, subpath] = /^((?:@[^/]+\/)?[^/]+)(.*)$/.exec(name) ?? []
    if (!id) return undefined
    this.facts.push(recordFact('s', from))
    const scope = scopeOf(from)
    const own = fieldsOf(scope)
    if (name.startsWith('#')) return own.imports ? this.#mapped(scope!.folder, own.imports, name) : undefined
    if (own.name === id && own.exports != null) return this.#exported(scope!, `.${subpath}`)
    for (let above = this.request.within ?? from; ; above = dirname(above)) {
      const file = this.#installed(above, id, subpath!)
      if (file !== undefined || above === dirname(above)) return file
    }
  }

  /**
   * Looks for a package in `above`/node_modules. Returns `undefined` to go on upwards, and '' to end without a file.
   */
  #installed (above: string, id: string, subpath: string): string | undefined {
    const importing = this.request.kind === 'import'
    const modules = join(above, 'node_modules')
    if ((!importing && basename(above) === 'node_modules') || !this.#isFolder(modules)) return undefined
    const folder = join(modules, id)
    if (importing && !this.#isFolder(folder)) return undefined
    const manifest = this.#manifest(folder)
    if (fieldsOf(manifest).exports != null) return this.#exported(manifest!, `.${subpath}`) ?? ''
    if (!importing) return this.#path(resolve(modules, this.request.name))
    return (subpath ? this.#file(join(folder, subpath)) : this.#main(folder)) ?? ''
  }

  #path (path: string): string | undefined {
    if (this.request.kind === 'import') return this.#file(path)
    const namesFolder = /(^|\/)\.{0,2}$/.test(this.request.name)
    const file = namesFolder ? undefined : this.#file(path) ?? this.#withExtension(path)
    return file ?? (this.#isFolder(path) ? this.#main(path) : undefined)
  }

  #main (folder: string): string | undefined {
    const { main } = fieldsOf(this.#manifest(folder))
    if (!main) return this.#withExtension(join(folder, 'index'))
    const path = resolve(folder, String(main))
    // If these fail, Node falls back on the folder's index.js, with a warning that a stored answer would lose.
    return this.#file(path) ?? this.#withExtension(path) ?? this.#withExtension(join(path, 'index')) ?? ''
  }

  #exported ({ folder }: Manifest, subpath: string): string | undefined {
    const { exports } = fieldsOf(manifestIn(folder))
    const hasSubpaths = typeof exports === 'object' && Object.keys(exports!).some((key) => key.startsWith('.'))
    return this.#mapped(folder, hasSubpaths ? exports! : { '.': exports }, subpath)
  }

  /**
   * Follows `exports` or `imports`. It need not evaluate conditions: the same package.json always selects the same
   * target, so it is enough to record each target that leads to Node's result.
   */
  #mapped (folder: string, map: object, subpath: string): string | undefined {
    const targets = Object.entries(map).flatMap(([key, value]) => {
      if (key === subpath) return stringsIn(value)
      const [start, end] = key.split('*') as [string, string?]
      if (end === undefined || !subpath.startsWith(start) || !subpath.endsWith(end)) return []
      const matched = subpath.slice(start.length, subpath.length - end.length)
      return stringsIn(value).map((target) => target.replaceAll('*', () => matched))
    })
    const paths = new Set(targets.filter(isPath).map((target) => join(folder, target)))
    return [...paths].filter((path) => look(path)?.real === this.result).map((path) => this.#file(path))[0]
  }

  #withExtension (path: string): string | undefined {
    for (const extension of this.request.extensions) {
      const file = this.#file(path + extension)
      if (file) return file
    }
    return undefined
  }

  #file (path: string): string | undefined {
    this.facts.push(recordFact('p', path))
    const there = look(path)
    return there && !there.isFolder ? there.real : undefined
  }

  #isFolder (path: string): boolean {
    const fact = recordFact('p', path)
    if (!this.facts.includes(fact)) this.facts.push(fact)
    return look(path)?.isFolder ?? false
  }

  #manifest (folder: string): Manifest | undefined {
    const fact = recordFact('m', folder)
    if (!this.facts.includes(fact)) this.facts.push(fact)
    return manifestIn(folder)
  }
}

function stringsIn (value: unknown): string[] {
  if (typeof value === 'string') return [value]
  return typeof value === 'object' && value ? Object.values(value).flatMap(stringsIn) : []
}
