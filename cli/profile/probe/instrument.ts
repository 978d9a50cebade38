// Times an app's plugins, onReady hooks and routes' schemas. A plugin or hook is a step.
import type { FastifyInstance } from 'fastify'
import { isPause } from '../../../plugins/private/avvio.js'
import {
  isEncapsulated, isPlugin, kBody, metaOf, nameOf, type Plugin, unwrap
} from '../../../plugins/private/plugin-shape.js'
import { GATE_HOOK } from '../../../plugins/gate/ready.js'
import type { GroupDefinition } from '../../../plugins/parallel/registrations.js'
import { ignore, isThenable } from '../../../src/support/promises.js'
import { beforeEachRouteCompiles } from '../../private/fastify-routes.js'
import type { Details, Message, StepInfo } from '../messages.js'
import { callers } from './stack.js'
import { type Running, Uses, wrapMethod } from './uses.js'

type NewStep = Omit<StepInfo, 'id'>
type Registration = Pick<NewStep, 'parent' | 'site' | 'registeredAt' | 'prefix'>

const EXEMPT = ['fastify-async-init', 'autoload', GATE_HOOK]

export class Instruments {
  /** Each step's function, by its id. */
  readonly functions: object[] = []
  readonly routes: Details['routes'] = []
  readonly #open: Running[] = []
  readonly #uses: Uses

  constructor (private readonly send: (message: Message) => void) {
    this.#uses = new Uses(send, () => this.#open.at(-1))
  }

  get inStep (): boolean {
    return this.#open.length > 0
  }

  attach (app: FastifyInstance): void {
    wrapMethod(app, 'register', (args) => {
      args[0] = this.#timedSource(args[0], args[1])
    })
    wrapMethod(app, 'addHook', (args) => {
      if (args[0] === 'onReady' && typeof args[1] === 'function') args[1] = this.#timedHook(args[1] as Plugin)
    })
    this.#uses.attach(app)
    this.#timeRoutes(app)
  }

  #timedSource (source: unknown, options: unknown): unknown {
    const owner = this.#open.at(-1)
    const { prefix } = Object(options) as { prefix?: unknown }
    const registration: Registration = {
      parent: owner?.id,
      site: callers()[0],
      registeredAt: performance.now(),
      prefix: typeof prefix === 'string' ? prefix : undefined
    }
    if (source instanceof Promise) {
      // avvio takes the `default` of what a promise resolves to. fastify-plugin sets `plugin.default = plugin`, which
      // would bypass the timer, so wrap it. See `_loadPlugin` in https://github.com/fastify/avvio/blob/v9.3.1/index.js
      return source.then((plugin) => isPlugin(unwrap(plugin))
        ? { default: this.#timedPlugin(plugin, registration) }
        : plugin)
    }
    if (!isPause(source)) return this.#timedPlugin(source, registration)

    // A pause is a thenable that holds up avvio's queue. A group hands Fastify each member through one, and waits for
    // an early member in another.
    const then = (load: (plugin: unknown) => void, fail: () => void): unknown => {
      const end = owner?.early ? this.#enter(owner, { type: 'resume', id: owner.id }) : ignore
      return (source as PromiseLike<Plugin>).then((plugin) => {
        end()
        const name = isPlugin(plugin) && nameOf(plugin)
        if (!name || name === 'asyncInitWait') return load(plugin)
        const early = owner?.group?.only?.includes(name) ?? Boolean(owner?.group ?? owner?.early)
        load(this.#timedPlugin(plugin, registration, early))
      }, fail)
    }
    return { ...source as object, then }
  }

  #timedPlugin (source: unknown, registration: Registration, early = false): unknown {
    const plugin = unwrap(source)
    if (!isPlugin(plugin)) return source
    const name = nameOf(plugin)
    const { body = plugin, selection } = plugin[kBody] as GroupDefinition | undefined ?? {}
    return this.#timed(plugin, body, early, {
      ...registration,
      kind: 'plugin',
      name,
      encapsulated: isEncapsulated(plugin),
      exempt: early || selection !== undefined || EXEMPT.includes(name),
      group: selection && { only: selection.only && [...selection.only], after: [...selection.after] }
    })
  }

  #timedHook (hook: Plugin): Plugin {
    const name = hook.name || 'anonymous'
    const exempt = name === GATE_HOOK
    return this.#timed(hook, hook, false, {
      parent: undefined,
      // Skip the stack trace for the gate, which adds hundreds of hooks when pluginTimeout is short.
      site: exempt ? undefined : callers()[0],
      registeredAt: performance.now(),
      kind: 'onReady',
      name,
      encapsulated: false,
      exempt
    })
  }

  /**
   * Wraps a plugin or a hook in a timer. That is a proxy, since Fastify reads the function's name, length and symbols.
   * `written` is the function that the user wrote, which for a group is its body.
   */
  #timed (source: Plugin, written: Plugin, early: boolean, info: NewStep): Plugin {
    const doneAt = info.kind === 'plugin' ? 2 : 0
    return new Proxy(source, {
      apply: (target, self, args: unknown[]) => {
        this.#endRoutes()
        const step = { ...info, id: this.functions.push(written) - 1 }
        const { dependencies = [], decorators } = metaOf(source)
        const declares = [dependencies, decorators?.fastify ?? []].flat().map(String)
        const running = { ...step, source, declares, early }
        const end = this.#enter(running, { type: 'start', step })
        this.#uses.started(running)
        const done = args[doneAt] as ((error: unknown) => void) | undefined
        // A step that fails stays open, so that the error message can name it.
        if (done) args[doneAt] = (error: unknown) => done(error || end())
        const result: unknown = Reflect.apply(target, self, args)
        if (result instanceof Promise) result.then(end, ignore)
        else if (isThenable(result) || target.length <= doneAt) end()
        return result
      }
    })
  }

  /** Returns the function that leaves the step again. */
  #enter (step: Running, message: Message): () => void {
    this.send(message)
    this.#open.push(step)
    let left = false
    return () => {
      if (left) return
      left = true
      this.#open.splice(this.#open.lastIndexOf(step), 1)
      this.send({ type: 'end', id: step.id })
    }
  }

  /** Fastify compiles the routes' schemas in one synchronous pass, each right after its context is visited. */
  #timeRoutes (app: FastifyInstance): void {
    beforeEachRouteCompiles(app, ({ schema, config }) => {
      if (!schema) return this.#endRoutes()
      if (!this.routes.at(-1)?.[1]) queueMicrotask(() => this.#endRoutes())
      this.routes.push([performance.now(), `${String(config.method)} ${config.url}`])
    })
  }

  #endRoutes (): void {
    if (this.routes.at(-1)?.[1]) this.routes.push([performance.now(), null])
  }
}
