// The wrappers that the option `shutdown` puts around each handler and hook, to learn when they end. They run for every
// request, so they allocate little.
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import { isThenable } from '../../src/support/promises.js'
import type { Code, ReplyClass, Role } from '../private/route-code.js'
import { nextTurn } from '../turn.js'
import { CALLBACK_MS, Calls, type Tally } from './calls.js'
import { Progress, type TallyFinder } from './progress.js'
import { whenClosed } from './responses.js'

const kProgress = Symbol('fastify-async-init.progress')
/** Within this time of a response's closing, Fastify has settled `await reply` if it is ever going to. */
const DECIDED_MS = 100

type Followed = FastifyReply & { [kProgress]?: Progress }

export type RequestWatcher = (request: FastifyRequest['raw'], response: FastifyReply['raw']) => void

/** The hooks that run before the handler, each with the index of its argument `done`. */
const EARLY_HOOKS: Partial<Record<Role, number>> = { onRequest: 2, preParsing: 3, preValidation: 2, preHandler: 2 }
/** The same for the hooks that run once the request has been answered or given up. */
const LATE_HOOKS: Partial<Record<Role, number>> = {
  preSerialization: 3, onSend: 3, onError: 3, onResponse: 2, onTimeout: 2, onRequestAbort: 1
}

export function wrap (code: Code, role: Role, tally: Tally): Code {
  const doneAt = LATE_HOOKS[role]
  if (doneAt !== undefined) return finishing(code, doneAt, tally)
  return answering(code, role === 'errorHandler' ? 2 : 1, EARLY_HOOKS[role], tally)
}

/** Makes a Reply class whose instances carry a `RequestTracker`. It calls `onRequest` for each, ahead of every hook. */
export function extendReply (Base: ReplyClass, onRequest: RequestWatcher, findTally: TallyFinder): ReplyClass {
  return class Reply extends Base {
    declare [kProgress]: Progress

    constructor (raw: FastifyReply['raw'], request: FastifyRequest, log: FastifyBaseLogger) {
      super(raw, request, log)
      this[kProgress] = new Progress(this, findTally)
      onRequest(request.raw, raw)
    }

    override send (payload?: unknown): FastifyReply {
      this[kProgress].send()
      return super.send(payload)
    }

    override then (fulfilled: () => void, rejected: (error: Error) => void): void {
      if (this.sent || !isAwait(fulfilled)) return super.then(fulfilled, rejected)
      this[kProgress].awaitReply()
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
  whenClosed(raw, () => callbacks && setTimeout(() => callbacks && nextTurn().then(take), DECIDED_MS).unref())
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
function answering (code: Code, replyAt: number, doneAt: number | undefined, tally: Tally): Code {
  return (...args) => {
    const reply = args[replyAt] as Followed | undefined
    const progress = reply?.[kProgress]
    // A plugin may call request.routeOptions.handler itself, with a reply of its own making.
    if (!progress) return code(...args)
    const step = progress.enter(tally)
    if (doneAt !== undefined) args[doneAt] = proceeding(args[doneAt] as Code, progress, step)
    const result = code(...args)
    const promise = promiseOf(result, reply)
    if (promise) progress.follow(promise, tally, doneAt === undefined ? undefined : step)
    else if (progress.steps === step) progress.pause()
    return promise ?? result
  }
}

function proceeding (done: Code, progress: Progress, step: number): Code {
  return (error, payload) => {
    progress.proceed(step)
    return done(error, payload)
  }
}

/** What the calls so far have shown about one late hook. */
interface Habit {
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
function finishing (code: Code, doneAt: number, tally: Tally): Code {
  const habit: Habit = { takesDone: code.length > doneAt, hasCalledDone: false, hasBeenSilent: false }
  return (...args) => {
    const done = args[doneAt] as Code
    const reply = args[1] as Followed | undefined
    const call = new HookCall(reply?.[kProgress]?.calls(tally) ?? callsWithoutClient(tally))
    args[doneAt] = (error: unknown, payload: unknown) => {
      habit.hasCalledDone = true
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
    } else if (call.running && !habit.hasCalledDone) {
      limit(call, habit, tally)
    }
    return promise ?? result
  }
}

/** A counter for an onRequestAbort hook, which gets no reply and so no tracker. */
function callsWithoutClient (tally: Tally): Calls {
  const calls = new Calls(tally)
  calls.detach(performance.now())
  return calls
}

/**
 * Stops waiting for a hook's `done` after `CALLBACK_MS`. Fastify works just as well when the last onResponse hook
 * forgets `done`, so its author may never have noticed. A hook with no parameter for `done` is waited for only while
 * something still refers to its `done`.
 */
function limit (call: HookCall, habit: Habit, tally: Tally): void {
  if (!habit.takesDone && habit.hasBeenSilent) return call.end()
  const kept = habit.takesDone ? call : new WeakRef(call)
  call.timer = setTimeout(() => {
    habit.hasBeenSilent = true
    const silent = kept instanceof WeakRef ? kept.deref() : kept
    if (silent) tally.noteSilence()
    silent?.end()
  }, CALLBACK_MS).unref()
}
