// Times an app's plugins and onReady hooks, and notes which of them use each other's decorators.
import { basename } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { ignore, isThenable } from '../../src/promises.js'
import { GATE_HOOK } from '../../plugins/gate/ready.js'
import {
  isEncapsulated,
  isPlugin,
  kBody,
  metaOf,
  nameOf,
  type Plugin,
  unwrap
} from '../../plugins/fastify/plugin-shape.js'
import type { Message, StepFacts } from './messages.js'

type Callable = (this: FastifyInstance, ...args: unknown[]) => unknown
interface Running extends StepFacts {
  source: unknown
}

const EXEMPT = ['fastify-async-init', 'autoload', GATE_HOOK]

export function instrument (app: FastifyInstance, send: (message: Message) => void, nextId: () => number): void {
  const open: Running[] = []
  const plugins: Running[] = []
  const providers = new Map<unknown, Running>()

  /** Calls `before` with the arguments, which it may replace, and `after` once the method has returned. */
  function wrap (
    method: string,
    before: (args: unknown[]) => void,
    after?: (instance: FastifyInstance, args: unknown[]) => void
  ): void {
    const original = Reflect.get(app, method) as Callable
    Reflect.set(app, method, function (this: FastifyInstance, ...args: unknown[]) {
      before(args)
      const result = original.apply(this, args)
      after?.(this, args)
      return result
    })
  }

  function use (provider: Running | undefined, key: string): void {
    const user = open.at(-1)
    // Copies of one plugin share a namespace, and do not depend on each other.
    if (!user || !provider || provider.source === user.source) return
    for (const copy of plugins.filter((each) => each.source === provider.source)) {
      send({
        type: 'use',
        provider: copy.id,
        key,
        declared: user.declares.includes(key) || user.declares.includes(copy.name)
      })
    }
  }

  /** A proxy, since Fastify reads a function's name, length and marks. `doneAt` is the position of its callback. */
  function timed (source: Plugin, doneAt: number, facts: Omit<StepFacts, 'id'>): Plugin {
    return new Proxy(source, {
      apply (target, self, args: unknown[]) {
        const step = { ...facts, id: nextId() }
        const running = { ...step, source }
        send({ type: 'start', step })
        open.push(running)
        for (const key of facts.declares) use(providers.get(key) ?? plugins.find((each) => each.name === key), key)
        plugins.push(running)
        const end = (): void => {
          if (!open.includes(running)) return
          open.splice(open.indexOf(running), 1)
          send({ type: 'end', id: step.id })
        }
        const done = args[doneAt] as Callable | undefined
        // A step that fails stays open, and so is named.
        if (done) args[doneAt] = (error: unknown) => Reflect.apply(done, undefined, [error || end()])
        const result: unknown = Reflect.apply(target, self, args)
        if (result instanceof Promise) result.then(end, ignore)
        else if (isThenable(result) || target.length <= doneAt) end()
        return result
      }
    })
  }

  wrap('register', (args) => {
    const parent = open.at(-1)?.id
    const place = (args[1] as { prefix?: string } | undefined)?.prefix ?? callSite()
    const timedPlugin = (source: unknown): unknown => {
      const plugin = unwrap(source)
      if (!isPlugin(plugin)) return source
      const { dependencies = [], decorators } = metaOf(plugin)
      const name = nameOf(plugin)
      const declares = [dependencies, decorators?.fastify ?? []].flat().map(String)
      const grouped = kBody in plugin
      return timed(plugin, 2, {
        parent,
        kind: 'plugin',
        name: placed(name, place),
        encapsulated: isEncapsulated(plugin),
        exempt: grouped || EXEMPT.includes(name),
        grouped,
        declares
      })
    }
    args[0] = args[0] instanceof Promise ? args[0].then(timedPlugin) : timedPlugin(args[0])
  })

  wrap('addHook', (args) => {
    const hook = args[1] as Plugin
    if (args[0] !== 'onReady' || typeof hook !== 'function') return
    const name = placed(hook.name || 'anonymous', callSite() ?? open.at(-1)?.name)
    args[1] = timed(hook, 0, {
      parent: undefined,
      kind: 'onReady',
      name,
      encapsulated: false,
      exempt: EXEMPT.includes(name),
      grouped: false,
      declares: []
    })
  })

  wrap('hasDecorator', ([key]) => use(providers.get(key), String(key)))

  wrap(
    'decorate',
    () => {},
    (instance, [key]) => {
      const provider = open.at(-1)
      const held = Object.getOwnPropertyDescriptor(instance, key as string)
      if (!provider || !held?.writable) return
      providers.set(key, provider)
      Object.defineProperty(instance, key as string, {
        get () {
          use(provider, String(key))
          return held.value
        },
        set (this: FastifyInstance, value: unknown) {
          if (this === instance) held.value = value
          else Object.defineProperty(this, key as string, { ...held, value })
        }
      })
    }
  )
}

function placed (name: string, place: string | undefined): string {
  return place && ['anonymous', 'default'].includes(name) ? `${name} (${place})` : name
}

/** The file and line from which the app's own code called Fastify. */
function callSite (): string | undefined {
  const frame = new Error().stack
    ?.split('\n')
    .slice(1)
    .find((line) => !line.includes(__filename))
  const place = frame?.match(/([^\s(]+:\d+):\d+\)?$/)?.[1]
  return place && !/node_modules|^node:/.test(place) ? basename(place) : undefined
}
