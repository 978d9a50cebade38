// The wrappers that the option `shutdown` puts around each handler and hook, to learn when they end. They run for every
// request, so they allocate little.
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import { isThenable } from '../../src/support/promises.js'
import type { Code, ReplyClass, CodeRole } from '../private/route-code.js'
import { nextLoopIteration } from '../event-loop.js'
import { CALLBACK_MS, Calls, type RouteCounter } from './calls.js'
import { RequestTracker, type CounterFinder } from './request-tracker.js'
import { whenClosed } from './responses.js'

const kTracker = Symbol('fastify-async-init.tracker')
/** Within this time of a response's closing, Fastify has settled `await reply` if it is ever going to. */
const DECIDED_MS = 100

type Followed = FastifyReply & { [kTracker]?: RequestTracker }

export type RequestWatcher = (request: FastifyRequest['raw'], response: FastifyReply['raw']) => void

/** The hooks that run before the handler, each with the index of its argument `done`. */
const EARLY_HOOKS: Partial<Record<CodeRole, number>> = { onRequest: 2, preParsing: 3, preValidation: 2, preHandler: 2 }
/** The same for the hooks that run once the request has been answered or given up. */
const LATE_HOOKS: Partial<Record<CodeRole, number>> = {
  preSerialization: 3, onSend: 3, onError: 3, onResponse: 2, onTimeout: 2, onRequestAbort: 1
}

export function wrap (code: Code, role: CodeRole, counter: RouteCounter): Code {
  const doneAt = LATE_HOOKS[role]
  if (doneAt !== undefined) return wrapLateHook(code, doneAt, counter)
  return wrapAnswering(code, role === 'errorHandler' ? 2 : 1, EARLY_HOOKS[role], counter)
}

/** Makes a Reply class whose instances carry a `RequestTracker`. It calls `onRequest` for each, ahead of every hook. */
export function extendReply (Base: ReplyClass, onRequest: RequestWatcher, findCounter: CounterFinder): ReplyClass {
  return class Reply extends Base {
    declare [kTracker]: RequestTracker

    constructor (raw: FastifyReply['raw'], request: FastifyRequest, log: FastifyBaseLogger) {
      super(raw, request, log)
      this[kTracker] = new RequestTracker(this, findCounter)
      onRequest(request.raw, raw)
    }

    override send (payload?: unknown): FastifyReply {
      this[kTracker].send()
      return super.send(payload)
    }

    override then (fulfilled: () => void, rejected: (error: Error) => void): void {
      if (this.sent || !isAwait(fulfilled)) return super.then(fulfilled, rejected)
      this[kTracker].awaitReply()
      super.then(...untilClosed(this.raw, { fulfilled, rejected }))
    }
  }
}

interface Callbacks { fulfilled: () => void, rejected: (error: Error) => void }

/**
 * Wraps the callbacks of `await reply`, which never settles if the client leaves before the reply is sent. The wrappers
 * then drop the handler's promise, so that it can be collected even if the app keeps the reply, as in a list of
 * subscribers. See `Reply.prototype.then` in
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/reply.js
 */
function untilClosed (raw: FastifyReply['raw'], callbacks: Callbacks | undefined): [() => void, Callbacks['rejected']] {
  function take (): Callbacks | undefined {
    const taken = callbacks
    callbacks = undefined
    return taken
  }
  whenClosed(raw, () => callbacks && setTimeout(() => callbacks && nextLoopIteration().then(take), DECIDED_MS).unref())
  return [() => take()?.fulfilled(), (error) => take()?.rejected(error)]
}

/** Tells whether a callback of `then` is the native one of `await reply` or `return reply`, and not a plugin's own. */
function isAwait (callback: unknown): boolean {
  return typeof callback === 'function' && callback.name === '' && String(callback).includes('[native code]')
}

/**
 * The promise of a handler's or hook's result, if it is async. A thenable such as a query builder runs its query for
 * each call of `then`, so it is converted once, and Fastify gets the same promise.
 */
function promiseOf (result: unknown, reply: unknown): Promise<unknown> | undefined {
  if (result instanceof Promise) return result
  return result !== reply && isThenable(result) ? Promise.resolve(result) : undefined
}

/** Wraps a handler, an error handler or an early hook. Each may answer with `reply.send()`, and never call `done`. */
function wrapAnswering (code: Code, replyAt: number, doneAt: number | undefined, counter: RouteCounter): Code {
  return (...args) => {
    const reply = args[replyAt] as Followed | undefined
    const tracker = reply?.[kTracker]
    // A plugin may call request.routeOptions.handler itself, with a reply of its own making.
    if (!tracker) return code(...args)
    const step = tracker.enter(counter)
    if (doneAt !== undefined) args[doneAt] = proceeding(args[doneAt] as Code, tracker, step)
    const result = code(...args)
    const promise = promiseOf(result, reply)
    if (promise) tracker.follow(promise, counter, doneAt === undefined ? undefined : step)
    else if (tracker.steps === step) tracker.pause()
    return promise ?? result
  }
}

function proceeding (done: Code, tracker: RequestTracker, step: number): Code {
  return (error, payload) => {
    tracker.proceed(step)
    return done(error, payload)
  }
}

/** What the calls so far have shown about one late hook. */
interface HookHistory {
  /**
   * The hook declares a parameter for `done`. One that a tracer has wrapped in `(...args)` does not, but may call it.
   */
  readonly takesDone: boolean
  hasCalledDone: boolean
  /** Some call has gone `CALLBACK_MS` without calling `done`. */
  hasBeenSilent: boolean
}

/** One call of a late hook. */
class HookCall {
  running = true
  timer: NodeJS.Timeout | undefined

  constructor (private readonly calls: Calls) {
    calls.begin()
  }

  readonly end = (): void => {
    if (this.running) this.calls.end()
    this.running = false
    if (this.timer) clearTimeout(this.timer)
  }
}

/** Wraps a late hook. A call of it has ended when it calls `done`, or its promise settles. */
function wrapLateHook (code: Code, doneAt: number, counter: RouteCounter): Code {
  const history: HookHistory = { takesDone: code.length > doneAt, hasCalledDone: false, hasBeenSilent: false }
  return (...args) => {
    const done = args[doneAt] as Code
    const reply = args[1] as Followed | undefined
    const call = new HookCall(reply?.[kTracker]?.calls(counter) ?? callsWithoutClient(counter))
    args[doneAt] = (error: unknown, payload: unknown) => {
      history.hasCalledDone = true
      call.end()
      return done(error, payload)
    }
    let result
    try {
      result = code(...args)
    } catch (error) {
      call.end()
      throw error
    }
    const promise = promiseOf(result, reply)
    if (promise) {
      promise.then(call.end, call.end)
    } else if (call.running && doneAt === LATE_HOOKS.onSend) {
      // An onSend hook may end the response by hand, and then has no reason to call `done`.
      if (reply!.sent) call.end()
      else reply!.raw.once('finish', call.end)
    } else if (call.running && !history.hasCalledDone) {
      limitWaitForDone(call, history, counter)
    }
    return promise ?? result
  }
}

/** A counter for an onRequestAbort hook, which gets no reply and so no tracker. */
function callsWithoutClient (counter: RouteCounter): Calls {
  const calls = new Calls(counter)
  calls.detach(performance.now())
  return calls
}

/**
 * Stops waiting for a hook's `done` after `CALLBACK_MS`. Fastify works just as well when the last onResponse hook
 * forgets `done`, so its author may never have noticed. A hook with no parameter for `done` is waited for only while
 * something still refers to its `done`.
 */
function limitWaitForDone (call: HookCall, history: HookHistory, counter: RouteCounter): void {
  if (!history.takesDone && history.hasBeenSilent) return call.end()
  const kept = history.takesDone ? call : new WeakRef(call)
  call.timer = setTimeout(() => {
    history.hasBeenSilent = true
    const silent = kept instanceof WeakRef ? kept.deref() : kept
    if (silent) counter.noteSilence()
    silent?.end()
  }, CALLBACK_MS).unref()
}
