// How code gets at a component's value: now, when it is ready, or through a proxy.
import { errors } from '../errors.js'
import { afterMicrotasks, deferred } from '../support/promises.js'
import { quote } from '../support/text.js'
import { findCircle, reliesOn, unfinishedNeeds } from './graph.js'
import type { Scheduler } from './scheduler.js'
import { Stalls } from './stalls.js'
import type { Attempt, Task } from './task.js'

/** Hands out one scope's values, and keeps an init that waits for one from blocking the others. */
export class Values {
  readonly #stalls: Stalls
  /** An init has read a value from `create` before its task had settled. Only then can uses form a circle. */
  #readEarly = false
  /** The task whose `create` is running. */
  #creating: Task | undefined

  constructor (private readonly scheduler: Scheduler) {
    this.#stalls = new Stalls(scheduler.pool)
  }

  get (task: Task): unknown {
    if (!task.usable && !task.created) {
      // No waiting would help: its `create` has thrown, or was never called.
      if (task.spec.create && task.error) throw task.error
      throw task.error
        ? errors.notReady(task.label, task.state, { cause: task.error })
        : errors.notReady(task.label, task.state)
    }
    // An init that takes a value depends on it, and so has to close before it.
    const user = this.#creating ?? this.scheduler.caller?.task
    if (user) this.#noteUse(user, task)
    return task.result
  }

  /** Calls the task's `create`, so that the values which it takes count as the task's. */
  onBehalfOf (task: Task, create: () => void): void {
    const outer = this.#creating
    this.#creating = task
    try {
      create()
    } finally {
      this.#creating = outer
    }
  }

  /** `notAnInit` says that the caller is known to have no slot. */
  async wait (task: Task, notAnInit = false): Promise<unknown> {
    const { caller } = this.scheduler
    if (task.settled) {
      if (task.error && !task.usable) throw task.error
      return this.get(task)
    }
    const circle = caller && findCircle(caller.task, task)
    if (circle) throw errors.circle(circle.map((each) => quote(each.name)).join(' -> '))
    if (caller) (caller.awaited ??= new Set()).add(task)
    const { promise } = task.outcome ??= deferred()
    if (notAnInit && !caller) {
      this.scheduler.pool.fill()
      await promise
    } else {
      await this.#idleUntil(promise, () => unfinishedNeeds(task))
    }
    if (caller?.abortReason) throw caller.abortReason
    return this.get(task)
  }

  /** Waits for `ready`, the end of the whole boot. `pending` lists the tasks that stand in its way. */
  async waitForBoot (ready: Promise<void>, pending: () => readonly Task[]): Promise<void> {
    const task = this.scheduler.caller?.task
    if (task?.spec.role.mayWatchBoot) return ready
    if (task?.gating) throw errors.circle(`${quote(task.name)} -> the whole boot -> ${quote(task.name)}`)
    return this.#idleUntil(ready, pending)
  }

  #noteUse (user: Task, task: Task): void {
    if (user.uses?.has(task)) return
    this.#readEarly ||= !task.settled
    if (!this.#readEarly || !reliesOn(task, user)) (user.uses ??= new Set()).add(task)
  }

  /** Waits for `event`, and sees to it that the tasks which it `needs` do not lack the caller's slot. */
  #idleUntil (event: Promise<void>, needs: () => readonly Task[]): Promise<void> {
    const { caller, origin } = this.scheduler
    // A call in the context of a finished init comes from a callback of something that it made, such as a database
    // client. During boot, that is most likely another init's callback.
    if (!caller) return this.#stalls.watch(event, { needs, hasSlot: origin?.task.spec.role.hasValue === true })
    if (caller.waits === 0) markIdleSoon(caller)
    const { idle } = caller
    const resumed = this.scheduler.suspend(caller, event)
    if (!idle) return resumed
    // This attempt was paused already, so the call may come from another init, in a callback of this one's socket.
    const queued = (): Task[] => caller.live && caller.task.state === 'queued' ? [caller.task] : []
    return this.#stalls.watch(resumed, { needs: () => [...needs(), ...queued()], hasSlot: false })
  }
}

/** Sets `idle` after this turn, so that all the waits of one `Promise.all` count as the init's own. */
function markIdleSoon (attempt: Attempt): void {
  attempt.idle = false
  void afterMicrotasks().then(() => {
    attempt.idle = true
  })
}

export function proxyFor (name: string, wait: () => Promise<unknown>): object {
  return new Proxy({}, {
    get (_target, key) {
      // Awaiting, printing or serializing the proxy is not a call on the component.
      if (typeof key === 'symbol' || key === 'then' || key === 'toJSON') return undefined
      return async (...args: unknown[]) => {
        const value = await wait() as Record<string, unknown> | undefined
        const method = value?.[key]
        if (typeof method !== 'function') throw errors.noMethod(quote(name), quote(key))
        return method.apply(value, args)
      }
    }
  })
}
