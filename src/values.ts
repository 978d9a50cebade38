// How code gets at a component's value: now, when it is ready, or through a proxy.
import { errors } from './errors.js'
import { findCircle } from './graph.js'
import { deferred } from './promises.js'
import type { Scheduler } from './scheduler.js'
import type { Task } from './task.js'
import { quote } from './text.js'

export function getValue (task: Task, scheduler: Scheduler): unknown {
  if (!task.usable) {
    throw task.error
      ? errors.notReady(task.label, task.state, { cause: task.error })
      : errors.notReady(task.label, task.state)
  }
  // An init that takes a value depends on it, and so has to close before it.
  const user = scheduler.caller?.task
  if (user) (user.uses ??= new Set()).add(task)
  return task.value
}

export async function waitForValue (task: Task, scheduler: Scheduler): Promise<unknown> {
  const { caller } = scheduler
  if (task.settled) {
    if (task.error && !task.usable) throw task.error
  } else if (caller) {
    const circle = findCircle(caller.task, task)
    if (circle) throw errors.circle(circle.map((each) => quote(each.name)).join(' -> '))
    ;(caller.awaited ??= new Set()).add(task)
    await scheduler.suspend(caller, (task.outcome ??= deferred()).promise)
    if (caller.abortReason) throw caller.abortReason
  } else {
    const { promise } = task.outcome ??= deferred()
    scheduler.pool.fill()
    await promise
  }
  return getValue(task, scheduler)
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
