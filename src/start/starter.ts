// Calls the components' `start` and `loop` functions, after the boot's inits and after each refresh.
import { type CodedError, errors } from '../errors.js'
import type { Events } from '../events.js'
import type { Setup } from '../host.js'
import { logFor } from '../run/call-init.js'
import type { Generation } from '../run/generation.js'
import { dependenciesFirst } from '../run/graph.js'
import type { Runner } from '../run/runner.js'
import type { Task } from '../run/task.js'
import { withResolvers, endsWithin, ignore } from '../support/promises.js'
import { messageOf, printable } from '../support/text.js'
import { runLoop } from './loop.js'

interface StarterOptions {
  /** The option `start` is on, the inits have ended, and the app has neither failed nor begun to drain. */
  allowed: () => boolean
  /** The time until which draining waits for a `start` that is called now. */
  limitFor: (task: Task) => number
  /** A required component's `start` has thrown, or its `loop` has ended. */
  onLost: (task: Task, error: CodedError) => void
}

export const takesWork = ({ spec }: Task): boolean => (spec.start ?? spec.loop) !== undefined

/** Calls each value's `start` and then its `loop`, after the starts of the components that it needs have returned. */
export class ComponentStarter {
  /**
   * For each task, resolves when its own `start` and those of all that it needs have ended. A task with no such `start`
   * has no entry.
   */
  readonly #ends = new Map<Task, Promise<void>>()

  constructor (
    private readonly runner: Runner,
    private readonly events: Events,
    private readonly setup: Setup,
    private readonly options: StarterOptions
  ) {}

  get needed (): boolean {
    return this.runner.tasks.some((task) => takesWork(task) && !task.overridden)
  }

  /** Resolves when the starts that readiness waits for have ended. A deferred task starts once its init ends. */
  async startAll (): Promise<void> {
    const settled = dependenciesFirst(this.runner.tasks).filter((task) => task.settled)
    for (const task of settled) this.#schedule(task, true)
    this.events.on('ready', ({ task }) => this.#schedule(task, true))
    await Promise.all(settled.map((task) => task.gating && this.#ends.get(task)))
  }

  /** After a refresh: starts the new values of the `changed` tasks, once the old values have `drained`. */
  startRenewed (changed: ReadonlySet<Task>, drained: Promise<void>): void {
    for (const task of dependenciesFirst(this.runner.tasks)) {
      const starts = changed.has(task) && task.state === 'ready'
      if (starts) task.generation!.awaitsStart = true
      this.#schedule(task, starts, changed.has(task) ? drained : undefined)
    }
  }

  /**
   * Schedules the task's start after those of its dependencies. With `starts` false nothing is called, but the task's
   * dependents still wait for the starts of its dependencies.
   */
  #schedule (task: Task, starts: boolean, after?: Promise<void>): void {
    const { generation } = task
    const earlier = [task, ...task.needs].flatMap((each) => this.#ends.get(each) ?? []).concat(after ?? [])
    const start = starts && takesWork(task) && generation?.initialized && (() => this.#start(task, generation))
    if (start || earlier.length > 0) this.#ends.set(task, Promise.all(earlier).then(start || ignore))
  }

  async #start (task: Task, generation: Generation): Promise<void> {
    if (task.spec.start && this.#isWanted(generation)) await this.#callStart(task, generation)
    generation.awaitsStart = false
    if (!task.spec.loop || generation.failed || !this.#isWanted(generation)) return
    const { setup, runner: { scheduler, values } } = this
    const context = { deps: values.liveDeps(task, generation), log: logFor(task, setup), scope: setup.scope }
    scheduler.inBase(() => runLoop(task, generation, context, {
      mayEnd: () => !this.#isWanted(generation),
      onFailure: (error) => this.#fail(task, generation, error),
      onDrainError: (error) => this.events.emit({ type: 'trouble', error })
    }))
  }

  async #callStart (task: Task, generation: Generation): Promise<void> {
    const ended = withResolvers()
    generation.starting = { ended: ended.promise, limit: this.options.limitFor(task) }
    if (generation.awaitsStart) void this.#limitStart(task, generation, ended.promise)
    try {
      await task.spec.start!(generation.value)
    } catch (cause) {
      this.#fail(task, generation, errors.startFailed(task.label, printable(messageOf(cause)), { cause }))
    }
    generation.starting = undefined
    ended.resolve()
  }

  /** Fails a `start` that hangs after a refresh. Nobody awaits it then, so the app would stay ready but do no work. */
  async #limitStart (task: Task, generation: Generation, ended: Promise<void>): Promise<void> {
    const ms = this.setup.settings.startupTimeout
    if (await endsWithin(ms, ended, { background: true }) || !this.#isWanted(generation)) return
    const reason = `it did not return within the startupTimeout of ${ms} ms`
    this.#fail(task, generation, errors.startFailed(task.label, reason))
  }

  #isWanted (generation: Generation): boolean {
    return generation.stage === 'current' && this.options.allowed()
  }

  #fail (task: Task, generation: Generation, error: CodedError): void {
    if (!this.#isWanted(generation) || generation.failed) return this.events.emit({ type: 'trouble', error })
    generation.failed = true
    const required = task.gating && !task.spec.optional
    // Requests may go on using a required component's value, until the app has shut down or is restarted.
    if (!required || this.setup.scope.state !== 'ready') {
      task.error = error
      task.move('failed')
      this.events.emit({ type: 'failed', task, error })
    }
    if (required) this.options.onLost(task, error)
  }
}
