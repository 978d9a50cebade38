// How code gets at a component's value: now, when it is ready, or through a proxy.
import { errors } from './errors.js'
import { findCircle, unfinishedNeeds } from './graph.js'
import { afterMicrotasks, deferred } from './promises.js'
import type { Scheduler } from './scheduler.js'
import { Stalls } from './stalls.js'
import type { Attempt, Task } from './task.js'
import { quote } from './text.js'

/** Hands out one app's values, and keeps an init that waits for one from holding up the others. */
export class Values {
  readonly #stalls: Stalls

  constructor (private readonly scheduler: Scheduler) {
    this.#stalls = new Stalls(scheduler.pool)
  }

  get (task: Task): unknown {
    if (!task.usable) {
      throw task.error
        ? errors.notReady(task.label, task.state, { cause: task.error })
        : errors.notReady(task.label, task.state)
    }
    // An init that takes a value depends on it, and so has to close before it.
    const user = this.scheduler.caller?.task
    if (user) (user.uses ??= new Set()).add(task)
    return task.value
  }

  /** `holdsNoSlot` says that the caller is known not to be an init. */
  async wait (task: Task, holdsNoSlot = false): Promise<unknown> {
    const { caller } = this.scheduler
    if (task.settled) {
      if (task.error && !task.usable) throw task.error
      return this.get(task)
    }
    const circle = caller && findCircle(caller.task, task)
    if (circle) throw errors.circle(circle.map((each) => quote(each.name)).join(' -> '))
    if (caller) (caller.awaited ??= new Set()).add(task)
    const { promise } = task.outcome ??= deferred()
    if (holdsNoSlot && !caller) {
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
    // A plugin may never await the promise, so this is no circle. One that does meets its time-out, as in Fastify.
    if (task?.spec.kind === 'plugin') return ready
    if (task?.gating) throw errors.circle(`${quote(task.name)} -> the whole boot -> ${quote(task.name)}`)
    return this.#idleUntil(ready, pending)
  }

  /** Waits for `event`, and sees to it that the tasks which it `needs` do not lack the caller's slot. */
  #idleUntil (event: Promise<void>, needs: () => readonly Task[]): Promise<void> {
    const { caller, origin } = this.scheduler
    // In the context of a component whose init has ended, the caller is most likely an init that uses its socket.
    if (!caller) return this.#stalls.watch(event, { needs, holdsSlot: origin?.task.spec.kind === 'component' })
    if (caller.waits === 0) markIdleSoon(caller)
    const { idle } = caller
    const resumed = this.scheduler.suspend(caller, event)
    if (!idle) return resumed
    // This attempt has no slot left to give up, and the call may come from another init that uses its socket.
    const queued = (): Task[] => caller.live && caller.task.state === 'queued' ? [caller.task] : []
    return this.#stalls.watch(resumed, { needs: () => [...needs(), ...queued()], holdsSlot: false })
  }
}

/** Waits that an init opens together, as in `Promise.all`, come before the mark and are surely its own. */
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
