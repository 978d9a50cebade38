// The base class for the tracers that the cache knows.
//
// - A tracer, such as OpenTelemetry, Sentry or dd-trace, registers a module loader to patch packages as they load.
// - Its real loader is that loader. The cache does its job for linked modules, and leaves it all the others.
// - A wrapper (link/wrapper.ts) is the module that such a loader puts between a module and its importers.
import { type ImportInTheMiddle, isWrapperUrl } from '../private/import-in-the-middle.js'

export abstract class Tracer {
  /** Whether Node passes imports through the real loader. Until it does, the cache answers in that loader's place. */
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
    // The real loader has its own `#pastCommonJs`, for the CommonJS that it has wrapped, so its refusal counts too.
    if (real !== false && !this.#pastCommonJs.has(parentURL)) return true
    this.stopAt(url)
    return false
  }

  /** Notes that the imports of this module get no wrapper, if this version of import-in-the-middle has that rule. */
  stopAt (url: string): void {
    if (this.wrapping?.copy.stopsAtCommonJs) this.#pastCommonJs.add(url)
  }
}

/** The tracer that this process runs under, for as long as no other loader has been registered. */
export let tracer: Tracer | undefined

export function setTracer (next: Tracer | undefined): void {
  tracer = next
}
