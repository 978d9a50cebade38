// What stands around a route's handler and hooks under `shutdown`. It runs for every request, so it allocates little.
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import { isThenable } from '../../src/support/promises.js'
import type { Code, ReplyClass, Role } from '../private/route-code.js'
import { nextTurn } from '../turn.js'
import { CALLBACK_MS, Calls, type Tally } from './calls.js'
import { Progress, type TallyFinder } from './progress.js'
import { whenClosed } from './responses.js'

const kProgress = Symbol('fastify-async-init.progress')
/** Fastify has decided on `await reply` well within this time of the response's closing. */
const DECIDED_MS = 100

type Followed = FastifyReply & { [kProgress]?: Progress }

export type RequestWatcher = (request: FastifyRequest['raw'], response: FastifyReply['raw']) => void

/** The hooks that run before the handler, with the place of their argument `done`. */
const EARLY_HOOKS: Partial<Record<Role, number>> = { onRequest: 2, preParsing: 3, preValidation: 2, preHandler: 2 }
/** The same for those that run once the request has been answered or given up. */
const LATE_HOOKS: Partial<Record<Role, number>> = {
  preSerialization: 3, onSend: 3, onError: 3, onResponse: 2, onTimeout: 2, onRequestAbort: 1
}

export function wrap (code: Code, role: Role, tally: Tally): Code {
  const doneAt = LATE_HOOKS[role]
  if (doneAt !== undefined) return finishing(code, doneAt, tally)
  return answering(code, role === 'errorHandler' ? 2 : 1, EARLY_HOOKS[role], tally)
}

/** Makes a class of replies that carry a `Progress`. It calls `onRequest` for each, ahead of every hook. */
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
 * `await reply` never settles if the client leaves before the reply is sent. These callbacks then let go of the
 * handler's promise, so that it can be collected even if the app keeps the reply, as in a list of subscribers.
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

/** What the calls of one late hook have shown of it. */
interface Habit {
  /** It has a parameter for `done`. A hook that a tracer has wrapped in `(...args)` has none, and may still call it. */
  readonly takesDone: boolean
  hasCalledDone: boolean
  /** A call has gone `CALLBACK_MS` without that. */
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

/** For a hook that runs after the reply. It ends when it calls `done`, or its promise settles. */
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

/** An onRequestAbort hook gets no reply. */
function callsWithoutClient (tally: Tally): Calls {
  const calls = new Calls(tally)
  calls.detach(performance.now())
  return calls
}

/**
 * Fastify works as well when the last onResponse hook forgets `done`, so its author may never have noticed, and it
 * gets `CALLBACK_MS`. One with no parameter for `done` gets that only while something has kept its `done`.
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
