// Reacts when another module loader is registered. The cache keeps working in front of a tracer's loader that it knows.
// To any other, such as tsx, it gives way: it answers no more imports, since its answers would bypass that loader.
import { Module } from 'node:module'
import { messageOf } from '../../src/support/text.js'
import { deferral } from '../defer/active.js'
import { isPlainBoot, valuesOf } from '../flags.js'
import type { LoaderBridge } from '../link/loader-bridge.js'
import { ImportInTheMiddle } from '../private/import-in-the-middle.js'
import { seesEveryImport } from '../private/node-esm.js'
import { shortcut } from '../private/node-loader.js'
import { callerOfBundle } from '../stack.js'
import { explain, limit } from '../tally.js'
import { copyBehind, copyBehindHooks, readRegistration, UNKNOWN_LOADER } from '../tracer/recognize.js'
import { SynchronousTracer } from '../tracer/synchronous.js'
import { ThreadedTracer } from '../tracer/threaded.js'
import { setTracer, tracer, type Tracer } from '../tracer/tracer.js'
import { type Hooks, type Registration, setHook } from './hook-switch.js'

type Method = (...args: unknown[]) => unknown

export class OtherLoaders {
  /** `stayInFront` puts the cache's hooks for `import` before those that have been registered since. */
  constructor (private readonly bridge: LoaderBridge, private readonly stayInFront: () => void) {}

  listen (): void {
    const [first, second] = valuesOf('--loader', '--experimental-loader')
    if (first !== undefined) {
      const recognize = (): Tracer => new ThreadedTracer(new ImportInTheMiddle(copyBehind(first)))
      this.#adopt(recognize, 'Node runs with --experimental-loader')
    }
    if (second !== undefined) this.giveWay()
    replace('register', (register) => (...args) => this.#register(register, args))
    replace('registerHooks', (register) => (hooks) => this.#registerHooks(register, hooks as Hooks))
  }

  giveWay (why = UNKNOWN_LOADER): void {
    this.bridge.stop(why)
    tracer?.start()
    setTracer(undefined)
    setHook(undefined)
    shortcut.isOpen = false
    if (seesEveryImport) limit('no resolutions for import, which another loader handles')
  }

  #register (register: Method, args: unknown[]): unknown {
    // Without deferring, these packages would have loaded before the new loader, which so must not see them.
    deferral?.loadAllBefore('module.register()', { reachesRequire: false })
    const known = this.#adopt(() => {
      const { copy, data, parentURL } = readRegistration(args)
      return new ThreadedTracer(new ImportInTheMiddle(copy), data, (options) => register(args[0], parentURL, options))
    })
    if (!known) return register(...args)
    // The command compares its other boots with the plain one, so that has to run on the tracer's real loader.
    if (isPlainBoot) known.start()
    return undefined
  }

  #registerHooks (register: Method, hooks: Hooks): unknown {
    deferral?.loadAllBefore('module.registerHooks()')
    const caller = callerOfBundle()
    const known = this.#adopt(() => {
      const copy = copyBehindHooks(caller)
      return new SynchronousTracer(copy && new ImportInTheMiddle(copy), hooks as Required<Hooks>)
    })
    if (!known) return register(hooks)
    // The tracer's hooks see each `require` too, and may rewrite the file, so Node has to read it.
    shortcut.isOpen = false
    const registration = register(known.forNode) as Registration
    this.stayInFront()
    return registration
  }

  /**
   * Adopts the tracer that `recognize` returns, and gives way if it throws. It also gives way to a second tracer: two
   * tracers wrap each other's wrappers, which only their real loaders can do.
   */
  #adopt<Known extends Tracer> (recognize: () => Known, unknown = UNKNOWN_LOADER): Known | undefined {
    const { bridge } = this
    if (!bridge.isWanted || tracer) return void this.giveWay(tracer ? 'a second loader handles them' : unknown)
    try {
      const known = recognize()
      // Without deferring, Node would have resolved these imports by now, and theirs, so the tracer must not wrap them.
      deferral?.settleImports((file) => bridge.admit(file))
      setTracer(known)
      explain('a tracer\'s loader is known, and modules stay linked')
      return known
    } catch (error) {
      const why = messageOf(error)
      return void this.giveWay(why === UNKNOWN_LOADER ? unknown : why)
    }
  }
}

/** Replaces a function of node:module, if this version of Node has it. */
export function replace (name: string, make: (original: Method) => Method): void {
  const original = Reflect.get(Module, name) as Method | undefined
  if (original) Reflect.set(Module, name, make(original))
}
