// Answers `import` from the stored resolutions, through Node's synchronous hooks. An answer from here would
// bypass any other loader, such as tsx or a tracing agent, so the hook goes for good as soon as there is one.
import Module, { isBuiltin, syncBuiltinESMExports } from 'node:module'
import { dirname } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { limit } from '../tally.js'
import type { Resolutions } from './resolutions.js'
import type { Request } from './search.js'

interface Context { parentURL?: string, conditions: Iterable<string> }
interface Answer { url: string, format?: string | null, shortCircuit?: boolean }
type Next = (specifier: string, context: Context) => Answer
type Resolve = (specifier: string, context: Context, next: Next) => Answer

/** Node 20 has no `registerHooks`. */
const node = Module as { registerHooks?: (hooks: { resolve: Resolve }) => { deregister (): void } }

const EXTENSIONS = ['.js', '.json', '.node']
/** A POSIX path that is written the same in a URL. */
const PLAIN = /^\/[\w@.+/-]*$/
const posix = process.platform !== 'win32'

const toPath = (url: string): string => posix && PLAIN.test(url.slice(7)) ? url.slice(7) : fileURLToPath(url)
const toUrl = (path: string): string => posix && PLAIN.test(path) ? `file://${path}` : pathToFileURL(path).href

export class ImportHook {
  readonly #register = node.registerHooks
  #othersExist = false
  #registration: { deregister (): void } | undefined
  #on = false
  #checked = false

  constructor (private readonly resolutions: Resolutions, private readonly mayAnswer: () => boolean) {
    if (!this.#register) return
    for (const name of ['register', 'registerHooks']) {
      const original = Reflect.get(Module, name) as (...args: unknown[]) => unknown
      Reflect.set(Module, name, (...args: unknown[]) => {
        this.#giveWay()
        return original(...args)
      })
    }
    syncBuiltinESMExports()
    this.turn(true)
  }

  /** Returns how it was. It is off while CommonJS runs, since any hook makes each `require` slower. */
  turn (on: boolean): boolean {
    if (on === this.#on) return on
    this.#on = on
    this.#registration?.deregister()
    this.#registration = on && !this.#othersExist ? this.#register?.({ resolve: this.#resolve }) : undefined
    return !on
  }

  #giveWay (): void {
    this.#othersExist = true
    this.#registration?.deregister()
    this.#registration = undefined
    limit('no resolutions for import, which another loader handles')
  }

  readonly #resolve: Resolve = (specifier, context, next) => {
    const request = requestOf(specifier, context)
    if (request && !this.#checked) {
      this.#checked = true
      if (!onlyNodeAnswers(next, context)) this.#giveWay()
    }
    if (!request || this.#othersExist) return next(specifier, context)
    const stored = this.resolutions.find(request)
    if (stored && (stored.format === 'module' || this.mayAnswer())) {
      return { url: toUrl(stored.file), format: stored.format, shortCircuit: true }
    }
    const answer = next(specifier, context)
    if (!stored && /^file:\/\/\/[^?#]*$/.test(answer.url)) {
      this.resolutions.add(request, { file: toPath(answer.url), format: answer.format })
    }
    return answer
  }
}

function requestOf (specifier: string, { parentURL, conditions }: Context): Request | undefined {
  if (!parentURL?.startsWith('file:///') || parentURL.endsWith('/') || isBuiltin(specifier)) return undefined
  const isUrl = specifier.startsWith('file:///')
  // Any other URL, a query, a fragment or an escape is left to Node.
  if ((isUrl ? /[?#]|%2f|%5c|\/$/i : /[?#%:\\]|\/$/).test(specifier) || ![...conditions].includes('import')) {
    return undefined
  }
  const name = isUrl ? toPath(specifier) : specifier
  return { kind: 'import', from: dirname(toPath(parentURL)), name, extensions: EXTENSIONS }
}

/** Node does not tell whether a loader was there first. But the stack of a refused request shows who handled it. */
function onlyNodeAnswers (next: Next, context: Context): boolean {
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 40
  try {
    next('./%2F', context)
    return false
  } catch (error) {
    const frames = String((error as Error).stack).split('\n').filter((line) => /^\s+at /.test(line))
    return frames.find((frame) => !/[( ]node:internal\//.test(frame))?.includes('onlyNodeAnswers') ?? false
  } finally {
    Error.stackTraceLimit = stackTraceLimit
  }
}
