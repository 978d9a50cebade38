// A tracer's loader that the cache knows. The linker does its job for linked modules, and the real one for the rest.
import { type ImportInTheMiddle, isWrapperUrl } from '../private/import-in-the-middle.js'

export abstract class Tracer {
  /** Node passes requests through the real loader. Until then the cache answers in its place. */
  isLive = false
  /** The URLs of the modules whose imports get no wrapper: wrapped CommonJS, and all that it imports. */
  readonly #pastCommonJs = new Set<string>()

  /** A tracer that only rewrites sources, as Sentry 11 does, has no `wrapping`. */
  constructor (readonly wrapping: ImportInTheMiddle | undefined) {}

  /** Has the real loader take part from now on. */
  start (): void {
    this.isLive = true
  }

  /** Whether the tracer's options ask for a wrapper around the module at this URL. */
  protected abstract includes (url: string, specifier: string, parentURL: string, format?: string): boolean

  /** Shows the tracer a module's source. Returns the new text, if the tracer changes it. */
  rewrite (_url: string, _format: string, _source: string): string | undefined {
    return undefined
  }

  /** Whether this import leads to a wrapper. `real` is the real loader's answer, if that has been asked. */
  wraps (url: string, specifier: string, parentURL: string | undefined, format?: string, real?: boolean): boolean {
    if (!parentURL || url === parentURL || isWrapperUrl(parentURL)) return false
    if (!real && !this.includes(url, specifier, parentURL, format)) return false
    // The real loader keeps such a list too, of the CommonJS that it has wrapped itself.
    if (real !== false && !this.#pastCommonJs.has(parentURL)) return true
    this.stopAt(url)
    return false
  }

  stopAt (url: string): void {
    if (this.wrapping?.copy.stopsAtCommonJs) this.#pastCommonJs.add(url)
  }
}

/** The one that this process runs under, for as long as no other loader has been registered. */
export let tracer: Tracer | undefined

export function setTracer (next: Tracer | undefined): void {
  tracer = next
}
