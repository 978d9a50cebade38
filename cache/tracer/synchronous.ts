// A tracer whose hooks run in the app's thread, through `module.registerHooks()`: dd-trace, Sentry 11, and
// import-in-the-middle's register-hooks.mjs. Node gets the hooks as usual. For the imports of linked modules, which
// Node never sees, the linker calls them itself, and gives them the stored answers in place of Node's.
import { conditions as added } from '../flags.js'
import type { Hooks, Next } from '../modules/hook-switch.js'
import type { ImportInTheMiddle } from '../private/import-in-the-middle.js'
import { Tracer } from './tracer.js'

const conditions = ['node', 'import', 'module-sync', 'node-addons', ...added]

export class SynchronousTracer extends Tracer {
  override isLive = true
  /** The hooks to register with Node in place of the tracer's. They call the tracer's, and note Node's resolver. */
  readonly forNode: Hooks
  /** Node's resolver. import-in-the-middle keeps the last one that it was given, to follow `export *` later. */
  #next: Next | undefined

  constructor (wrapping: ImportInTheMiddle | undefined, private readonly hooks: Required<Hooks>) {
    super(wrapping)
    this.forNode = {
      load: hooks.load,
      resolve: (specifier, context, next) => hooks.resolve(specifier, context, this.#next = next)
    }
  }

  protected includes (url: string, specifier: string, parentURL: string, format?: string): boolean {
    let isAsking = true
    const next: Next = (...request) => isAsking ? { url, format } : this.#next!(...request)
    try {
      return this.hooks.resolve(specifier, { parentURL, conditions, importAttributes: {} }, next).url !== url
    } finally {
      isAsking = false
    }
  }

  override rewrite (url: string, format: string, source: string): string | undefined {
    // Sentry rewrites CommonJS when it is required, so asking now would rewrite it twice. dd-trace only notes the
    // package.
    if (format !== 'module' && !this.wrapping) return undefined
    const context = { format, conditions, importAttributes: {} }
    const loaded = this.hooks.load(url, context, () => ({ format, source, responseURL: url }))
    return format !== 'module' || loaded.source === source ? undefined : String(loaded.source)
  }
}
