// Implements `get`, `peek`, `wait` and `proxy`, and records which init has read which value.
import { errors } from '../errors.js'
import { afterMicrotasks, withResolvers } from '../support/promises.js'
import { quote } from '../support/text.js'
import type { Generation } from './generation.js'
import { findCycle, reliesOn, unfinishedNeeds } from './graph.js'
import type { Scheduler } from './scheduler.js'
import { Stalls } from './stalls.js'
import type { Attempt, Task } from './task.js'

/** Hands out one scope's values, and keeps an init that waits for one from blocking the others. */
export class Values {
  readonly #stalls: Stalls
  /** An init has read a value from `create` before its task had settled. From then on, `uses` could form a cycle. */
  #readEarly = false
  /** The task whose `create` is running. */
  #creating: Task | undefined

  /** `onBlank` is called for each read that gives `undefined`. */
  constructor (private readonly scheduler: Scheduler, private readonly onBlank?: (task: Task) => void) {
    this.#stalls = new Stalls(scheduler.pool)
  }

  get (task: Task): unknown {
    // Each request may come here, so the usual case is kept small enough for V8 to inline.
    if (task.state === 'ready' && this.scheduler.idle && !this.onBlank) return task.value
    return this.#read(task)
  }

  #read (asked: Task): unknown {
    const user = this.#user
    const task = user ? seenBy(user, asked) : asked
    if (!task.usable && !task.created) {
      this.#noteMiss(task)
      // With an error, waiting would not help: the component's `create` has thrown, or was never called.
      throw task.spec.create && task.error ? task.error : notReady(task)
    }
    // An init that takes a value depends on it, and so has to close before it.
    if (user) this.#noteUse(user, asked)
    return this.#handOut(task)
  }

  /** The value if it is ready, else `undefined`. */
  peek (asked: Task): unknown {
    const user = this.#user
    const task = user ? seenBy(user, asked) : asked
    if (task.state === 'ready') return this.get(asked)
    this.#noteMiss(task)
    return undefined
  }

  /**
   * Makes the `deps` of a `create` or a `loop`, whose getters give each dependency's current value. Such a read is not
   * added to the reader's `uses`: a pool's `password: () => deps.secrets.password` runs in the async context of
   * whichever init sends a query.
   */
  liveDeps ({ origin: task }: Task, generation?: Generation): object {
    const read = (key: string, i: number): unknown => {
      if (generation?.deps) return generation.deps[i]
      const next = this.#user?.rerun?.peers.get(task.deps[i]!)
      const dep = next?.state === 'ready' ? next : task.deps[i]!
      if (dep.usable || dep.created) return this.#handOut(dep)
      if (dep.settled) throw notReady(dep)
      throw errors.depNotReady(task.label, quote(`deps.${key}`), quote(dep.name), dep.state)
    }
    const members = task.spec.keys.map((key, i) => [key, { get: () => read(key, i), enumerable: true }])
    return Object.defineProperties({}, Object.fromEntries(members))
  }

  /** Calls the task's `create`, so that the values which it reads count as dependencies of the task. */
  onBehalfOf (task: Task, create: () => void): void {
    const outer = this.#creating
    this.#creating = task
    try {
      create()
    } finally {
      this.#creating = outer
    }
  }

  /** Waits for a task's value. `notAnInit` says that the caller is known to hold no slot. */
  async wait (asked: Task, notAnInit = false): Promise<unknown> {
    const { caller } = this.scheduler
    const task = caller ? seenBy(caller.task, asked) : asked
    if (task.settled) {
      this.#noteMiss(task)
      if (task.error && !task.usable) throw task.error
      return this.get(asked)
    }
    const cycle = caller && findCycle(caller.task, task)
    if (cycle) throw errors.cycle(cycle.map((each) => quote(each.name)).join(' -> '))
    if (caller) (caller.awaited ??= new Set()).add(task)
    const { promise } = task.outcome ??= withResolvers()
    if (notAnInit && !caller) {
      this.scheduler.pool.fill()
      await promise
    } else {
      try {
        await this.#idleUntil(promise, () => unfinishedNeeds(task))
      } finally {
        this.#noteMiss(task)
      }
    }
    if (caller?.abortReason) throw caller.abortReason
    // A deferred component that gets ready during a refresh may join it, and then has a rerun to wait for.
    return caller?.task.rerun ? this.wait(asked) : this.get(asked)
  }

  /** Waits for `ready`, the end of the whole boot. `pending` lists the tasks that stand in its way. */
  async waitForBoot (ready: Promise<void>, pending: () => readonly Task[]): Promise<void> {
    const task = this.scheduler.caller?.task
    if (task?.spec.role.mayWatchBoot) return ready
    if (task?.gating) throw errors.cycle(`${quote(task.name)} -> the whole boot -> ${quote(task.name)}`)
    return this.#idleUntil(ready, pending)
  }

  /** Waits for the end of a refresh. If the caller is an init, it gives up its slot, which the refresh may need. */
  waitForRefresh (ended: Promise<void>): Promise<void> {
    const { caller } = this.scheduler
    return caller ? this.scheduler.suspend(caller, ended) : ended
  }

  /** The task whose `create` or init is reading. */
  get #user (): Task | undefined {
    return this.#creating ?? this.scheduler.caller?.task
  }

  #handOut (task: Task): unknown {
    const { result } = task
    if (result === undefined) this.onBlank?.(task)
    return result
  }

  /** Records that an init found a component failed, so that it runs again if a refresh brings that component back. */
  #noteMiss (task: Task): void {
    const user = task.state === 'failed' && this.#user
    if (user) this.#noteUse(user, task.origin)
  }

  /** Records that `user` depends on `task`, unless that would make a cycle, which could never be closed in order. */
  #noteUse ({ origin: user, rerun }: Task, task: Task): void {
    if (user.uses?.has(task)) return
    this.#readEarly ||= !task.settled
    const mayCycle = this.#readEarly || rerun !== undefined || task.state === 'failed'
    if (!mayCycle || !reliesOn(task, user)) (user.uses ??= new Set()).add(task)
  }

  /** Waits for `event`, and makes sure that the caller's slot does not keep the tasks that it `needs` from running. */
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

function notReady ({ label, state, error }: Task): Error {
  return error ? errors.notReady(label, state, { cause: error }) : errors.notReady(label, state)
}

/**
 * The task that a reader sees in place of `task`. An init in a refresh sees that refresh's new values, except for its
 * own component, where it sees the value that it is going to replace.
 */
function seenBy ({ rerun }: Task, task: Task): Task {
  return (task !== rerun?.origin && rerun?.peers.get(task)) || task
}

/** Sets `idle` once the pending microtasks have run, so that all waits of one `Promise.all` count as the init's own. */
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
