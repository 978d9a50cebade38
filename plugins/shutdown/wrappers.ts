// What stands around a route's handler and hooks under `shutdown`. It runs for every request, so it allocates little.
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import { isThenable } from '../../src/support/promises.js'
import type { Code, ReplyClass, Role } from '../private/route-code.js'
import { Progress, type Tally } from './progress.js'

const kProgress = Symbol('fastify-async-init.progress')
type Followed = FastifyReply & { [kProgress]?: Progress }

/** The hooks that run once the request has been answered or given up, with the place of their argument `done`. */
const DONE_AT: Partial<Record<Role, number>> = {
  preSerialization: 3, onSend: 3, onError: 3, onResponse: 2, onTimeout: 2, onRequestAbort: 1
}

export function wrap (code: Code, role: Role, tally: Tally): Code {
  const doneAt = DONE_AT[role]
  if (doneAt === undefined) return answering(code, role === 'errorHandler' ? 2 : 1, tally)
  return code.length > doneAt ? callingBack(code, doneAt, tally) : promising(code, tally)
}

/** Makes a class of replies that carry a `Progress`. It calls `onRequest` for each, ahead of every hook. */
export function extendReply (
  Base: ReplyClass,
  onRequest: (request: FastifyRequest['raw'], response: FastifyReply['raw']) => void
): ReplyClass {
  return class Reply extends Base {
    declare [kProgress]: Progress

    constructor (raw: FastifyReply['raw'], request: FastifyRequest, log: FastifyBaseLogger) {
      super(raw, request, log)
      this[kProgress] = new Progress(this)
      onRequest(request.raw, raw)
    }

    override send (payload?: unknown): FastifyReply {
      this[kProgress].send()
      return super.send(payload)
    }

    override then (fulfilled: () => void, rejected: (error: Error) => void): void {
      if (this.sent || !isAwait(fulfilled)) return super.then(fulfilled, rejected)
      const progress = this[kProgress]
      progress.park()
      super.then(() => {
        progress.unpark()
        fulfilled()
      }, (error) => {
        progress.unpark()
        rejected(error)
      })
    }
  }
}

/** Tells the callback that `await reply` or `return reply` passes to `then` from one of a plugin's own. */
function isAwait (callback: unknown): boolean {
  return typeof callback === 'function' && callback.name === '' && String(callback).includes('[native code]')
}

/** A query builder runs its query for each call of `then`, so Fastify and we share one promise of its result. */
function promiseOf (result: unknown, reply: unknown): Promise<unknown> | undefined {
  if (result instanceof Promise) return result
  return result !== reply && isThenable(result) ? Promise.resolve(result) : undefined
}

/** For a handler, and a hook before it, which may call `reply.send()` and never `done`. */
function answering (code: Code, replyAt: number, tally: Tally): Code {
  return (...args) => {
    const reply = args[replyAt] as Followed | undefined
    const progress = reply?.[kProgress]
    // A plugin may call request.routeOptions.handler itself, with a reply of its own making.
    if (!progress) return code(...args)
    const step = progress.enter(tally)
    const result = code(...args)
    const promise = promiseOf(result, reply)
    if (promise) progress.follow(promise)
    else if (progress.steps === step) progress.pause()
    return promise ?? result
  }
}

/** For a later hook that does not take `done`. */
function promising (code: Code, tally: Tally): Code {
  const end = (): void => tally.add(-1)
  return (...args) => {
    const result = code(...args)
    const promise = promiseOf(result, args[1])
    if (!promise) return result
    tally.add(1)
    promise.then(end, end)
    return promise
  }
}

/** For a later hook that takes `done`. */
function callingBack (code: Code, doneAt: number, tally: Tally): Code {
  let hasCalledDone = false
  return (...args) => {
    const done = args[doneAt] as Code
    const reply = args[1] as FastifyReply
    let running = true
    let timer: NodeJS.Timeout | undefined
    function end (): void {
      if (running) tally.add(-1)
      running = false
      if (timer) clearTimeout(timer)
    }
    args[doneAt] = (error: unknown, payload: unknown) => {
      hasCalledDone = true
      end()
      return done(error, payload)
    }
    tally.add(1)
    let result
    try {
      result = code(...args)
    } catch (error) {
      end()
      throw error
    }
    const promise = promiseOf(result, reply)
    if (promise) {
      promise.then(end, end)
    } else if (running && doneAt === DONE_AT.onSend) {
      // An onSend hook may end the response by hand, and then has no reason to call `done`.
      if (reply.sent) end()
      else reply.raw.once('finish', end)
    } else if (running && !hasCalledDone) {
      // Fastify works as well when the last onResponse hook forgets `done`, so its author may never have noticed.
      timer = tally.limit(end)
    }
    return promise ?? result
  }
}
