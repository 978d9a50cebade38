// Records an early member's calls on `app.express`. With @fastify/express, `app.use(auth)` mounts on `app.express`.
// That call is recorded, so `app.express.get(…)` has to be too, or its route would come before `auth`.
// https://github.com/fastify/fastify-express/blob/v4.0.9/index.js
// Terms: see group.ts.
import { METHODS } from 'node:http'
import { ROUTER_KEYS } from '../private/express.js'
import type { Key, Method } from './methods.js'
import { copy } from './snapshots.js'

/** Runs `apply` in its place among the member's calls: on the turn, or at once if that has come. */
type InOrder = (apply: () => void) => void

const VERBS = ['all', ...METHODS.map((method) => method.toLowerCase())]
const MOUNTING = new Set<Key>([...VERBS, 'use', 'param'])

const invoke = (object: object, key: Key, args: unknown[]): unknown =>
  (Reflect.get(object, key) as Method).apply(object, args)

/** An Express app or router. */
export function isExpress (value: unknown): value is object {
  return typeof value === 'function' && ['use', 'route', 'handle'].every((key) => key in value)
}

/** A proxy for an Express app or router. While `isRecording()`, it records calls that mount something. */
export function recordMounts (express: object, isRecording: () => boolean, inOrder: InOrder): object {
  const standIn: object = new Proxy(express, {
    get (_express, key) {
      const value: unknown = Reflect.get(express, key)
      if (!isRecording() || typeof value !== 'function') return value
      if (ROUTER_KEYS.includes(key)) return recordMounts(value, isRecording, inOrder)
      if (key === 'route') return (path: unknown) => recordRoute(express, path, inOrder)
      if (!MOUNTING.has(key)) return value
      return (...given: unknown[]) => {
        // With one argument, `get` reads a setting.
        if (key === 'get' && given.length === 1) return invoke(express, key, given)
        const args = copy(given, 2) as unknown[]
        inOrder(() => invoke(express, key, args))
        return standIn
      }
    }
  })
  return standIn
}

/** A stand-in for `express.route(path)`. That call is recorded too, since it fixes the route's place in the stack. */
function recordRoute (express: object, path: unknown, inOrder: InOrder): object {
  let route: object
  inOrder(() => { route = invoke(express, 'route', [path]) as object })
  const standIn: Record<string, unknown> = { path }
  for (const verb of VERBS) {
    standIn[verb] = (...args: unknown[]) => {
      inOrder(() => invoke(route, verb, args))
      return standIn
    }
  }
  return standIn
}
