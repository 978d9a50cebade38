// The cache's hooks for Node's ES module loader. `resolve` answers an `import` from the stored resolutions, and `load`
// gives Node the facade of a linked module in place of its file.
import { isBuiltin } from 'node:module'
import { dirname } from 'node:path'
import type { LoaderBridge, MakeSource } from '../link/loader-bridge.js'
import { portable } from '../paths.js'
import { isWrapperUrl, wrappedUrl, wrapperUrl } from '../private/import-in-the-middle.js'
import { isImportOfCache, onlyNodeAnswers, RUNTIME } from '../private/node-esm.js'
import { limit } from '../tally.js'
import { tracer, type Tracer } from '../tracer/tracer.js'
import { readPlainFile } from './facts.js'
import {
  type Answer, type Context, type Load, type Next, registerHooks, type Registration, setHook
} from './hook-switch.js'
import type { Resolutions } from './resolutions.js'
import type { Request } from './search.js'
import { isFileUrl, toPath, toUrl } from './urls.js'

const EXTENSIONS = ['.js', '.json', '.node']

export class ImportHook {
  #checked = false
  /**
   * The sources to give Node, by URL, for modules that it has resolved and not loaded yet. A `load` hook changes how
   * CommonJS loads, so it is registered only while this has any.
   */
  readonly #pendingSources = new Map<string, MakeSource>()
  #loading: Registration | undefined

  /** `mayAnswer` says whether a stored answer may be given for CommonJS. `giveWay` leaves all to another loader. */
  constructor (
    private readonly resolutions: Resolutions,
    private readonly bridge: LoaderBridge,
    private readonly mayAnswer: () => boolean,
    private readonly giveWay: () => void
  ) {}

  /** Node calls the last hook first, so this is called again when a tracer has registered its own. */
  register (): void {
    setHook(this.#resolve)
    this.#loading?.deregister()
    this.#loading &&= registerHooks!({ load: this.#load })
  }

  readonly #resolve = (specifier: string, context: Context, next: Next): Answer => {
    const { parentURL, conditions, importAttributes } = context
    if (![...conditions].includes('import')) return next(specifier, context)
    if (tracer) return this.#underTracer(tracer, specifier, context, next)
    if (isBuiltin(specifier)) {
      this.bridge.importingBuiltin(specifier)
      return next(specifier, context)
    }
    if (!this.#checked) {
      this.#checked = true
      if (!onlyNodeAnswers(() => next('./%2F', context))) {
        this.giveWay()
        return next(specifier, context)
      }
    }
    // Import attributes, as in `with { type: 'json' }`, can change a file's format, so Node resolves those imports.
    if (importAttributes && Object.keys(importAttributes).length > 0) return next(specifier, context)
    const answer = answerWithoutSearch(specifier, parentURL) ?? this.#search(specifier, context, next)
    if (isFileUrl(answer.url)) this.#expect(answer.url, this.bridge.resolved(toPath(answer.url), specifier, parentURL))
    return answer
  }

  /** Resolves an import under a known tracer: to the module, to the cache's wrapper, or through the real loader. */
  #underTracer (tracer: Tracer, specifier: string, context: Context, next: Next): Answer {
    const { bridge } = this
    const { parentURL, importAttributes = {} } = context
    // JSON gets no wrapper. For any other attribute, and for an entry of an unusual kind, the real loader decides.
    if (Object.keys(importAttributes).length > 0) {
      if (Reflect.get(importAttributes, 'type') !== 'json') tracer.start()
      return next(specifier, context)
    }
    if (!parentURL && !/\.[cm]?[jt]s$/.test(specifier)) tracer.start()
    const own = answerWithoutSearch(specifier, parentURL)
    const { isLive } = tracer
    const asksNode = isLive || isBuiltin(specifier)
    const answer = own ?? (asksNode ? next(specifier, context) : this.#search(specifier, context, next))
    const url = wrappedUrl(answer.url)
    const real = isLive ? isWrapperUrl(answer.url) : undefined
    if (own ? url === answer.url : !tracer.wraps(url, specifier, parentURL, answer.format ?? undefined, real)) {
      if (isBuiltin(url)) bridge.importingBuiltin(url)
      else if (isFileUrl(url)) this.#expect(url, bridge.resolved(toPath(url), specifier, parentURL))
      return { ...answer, url }
    }
    const facade = bridge.wrapped(url, specifier, parentURL!)
    if (facade !== false) {
      this.#expect(wrapperUrl(url), facade)
      return { url: wrapperUrl(url), format: 'module', shortCircuit: true }
    }
    if (isLive) return answer
    limit(`the tracer's own loader starts, for ${isFileUrl(url) ? portable(toPath(url)) : url.slice(0, 80)}`)
    tracer.start()
    return next(specifier, context)
  }

  #expect (url: string, source: MakeSource | undefined): void {
    if (!source) return
    this.#pendingSources.set(url, source)
    this.#loading ??= registerHooks!({ load: this.#load })
  }

  #search (specifier: string, context: Context, next: Next): Answer {
    const request = requestOf(specifier, context.parentURL)
    const stored = request && this.resolutions.find(request)
    if (stored && (stored.format === 'module' || this.mayAnswer())) {
      return { url: toUrl(stored.file), format: stored.format, shortCircuit: true }
    }
    const answer = next(specifier, context)
    if (request && !stored && isFileUrl(answer.url)) {
      this.resolutions.add(request, { file: toPath(answer.url), format: answer.format })
    }
    return answer
  }

  readonly #load: Load = (url, context, next) => {
    const facade = this.#pendingSources.get(url)
    const isImport = facade && [...context.conditions].includes('import')
    if (!isImport || Object.keys(context.importAttributes ?? {}).length > 0) return next(url, context)
    this.#pendingSources.delete(url)
    if (this.#pendingSources.size === 0) this.#loading = void this.#loading?.deregister()
    const source = facade(() => {
      if (!tracer?.isLive) return undefined
      const { source } = next(url, context)
      const text = typeof source === 'string' ? source : Buffer.from(source as Uint8Array).toString()
      return text === readPlainFile(toPath(url)) ? undefined : text
    })
    return { format: 'module', source, shortCircuit: true }
  }
}

const isOwnData = (url: string): boolean => url.startsWith('data:') && url.includes(RUNTIME)

/** Answers the imports whose URL is known already: a facade's, of itself and of its homes, and the cache's own. */
export function answerWithoutSearch (specifier: string, parentURL: string | undefined): Answer | undefined {
  if (!parentURL) return undefined
  const isOwn = isImportOfCache(parentURL) || isOwnData(parentURL)
    ? /^(file|node|data):/.test(specifier)
    : isOwnData(specifier) || (specifier === parentURL && isWrapperUrl(parentURL))
  if (isOwn) return { url: specifier, shortCircuit: true }
  const isSelf = specifier === `.${parentURL.slice(parentURL.lastIndexOf('/'))}` && isFileUrl(parentURL)
  return isSelf && !parentURL.endsWith('/') ? { url: parentURL, shortCircuit: true } : undefined
}

function requestOf (specifier: string, parentURL: string | undefined): Request | undefined {
  if (!parentURL?.startsWith('file:///') || parentURL.endsWith('/')) return undefined
  const isUrl = specifier.startsWith('file:///')
  // Any other URL, a query, a fragment or an escape is left to Node.
  if ((isUrl ? /[?#]|%2f|%5c|\/$/i : /[?%:\\]|.#|\/$/).test(specifier)) return undefined
  return importRequest(dirname(toPath(parentURL)), isUrl ? toPath(specifier) : specifier)
}

export const importRequest = (from: string, name: string): Request => (
  { kind: 'import', from, name, extensions: EXTENSIONS }
)
