// Answers `import` from the stored resolutions, and gives Node the facades of linked modules.
import { isBuiltin } from 'node:module'
import { dirname } from 'node:path'
import type { Linking } from '../link/linking.js'
import { isHelper, onlyNodeAnswers } from '../private/node-esm.js'
import { type Answer, type Context, type Load, type Next, registerHooks, type Registration } from './hook-switch.js'
import type { Resolutions } from './resolutions.js'
import type { Request } from './search.js'
import { isFileUrl, toPath, toUrl } from './urls.js'

const EXTENSIONS = ['.js', '.json', '.node']

export class ImportHook {
  #checked = false
  /** What Node has resolved and not loaded yet. A load hook changes how CommonJS loads, so it is there only then. */
  readonly #due = new Map<string, () => string>()
  #loading: Registration | undefined

  constructor (
    private readonly resolutions: Resolutions,
    private readonly linking: Linking,
    private readonly mayAnswer: () => boolean,
    private readonly giveWay: () => void
  ) {}

  readonly resolve = (specifier: string, context: Context, next: Next): Answer => {
    const { parentURL, conditions, importAttributes } = context
    if (![...conditions].includes('import')) return next(specifier, context)
    if (isBuiltin(specifier)) {
      this.linking.importingBuiltin(specifier)
      return next(specifier, context)
    }
    if (!this.#checked) {
      this.#checked = true
      if (!onlyNodeAnswers(() => next('./%2F', context))) {
        this.giveWay()
        return next(specifier, context)
      }
    }
    // The format of a file can depend on them.
    if (importAttributes && Object.keys(importAttributes).length > 0) return next(specifier, context)
    const answer = answerWithoutSearch(specifier, parentURL) ?? this.#search(specifier, context, next)
    if (!isFileUrl(answer.url)) return answer
    const facade = this.linking.resolved(toPath(answer.url), specifier, parentURL)
    if (facade) {
      this.#due.set(answer.url, facade)
      this.#loading ??= registerHooks!({ load: this.#load })
    }
    return answer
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
    const facade = this.#due.get(url)
    const isImport = facade && [...context.conditions].includes('import')
    if (!isImport || Object.keys(context.importAttributes ?? {}).length > 0) return next(url, context)
    this.#due.delete(url)
    if (this.#due.size === 0) this.#loading = void this.#loading?.deregister()
    return { format: 'module', source: facade(), shortCircuit: true }
  }
}

/** For a facade's import of itself and of its variables, and for the cache's own imports. */
function answerWithoutSearch (specifier: string, parentURL: string | undefined): Answer | undefined {
  if (!parentURL) return undefined
  if (isHelper(parentURL) && specifier.startsWith('file:')) return { url: specifier, shortCircuit: true }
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
