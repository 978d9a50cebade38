import { type CodedError, errors } from '../errors.js'
import type { Events } from '../events.js'
import { dependentsFirst } from '../run/graph.js'
import type { Task } from '../run/task.js'
import { deferred } from '../support/promises.js'
import { messageOf, printable } from '../support/text.js'

interface StarterOptions {
  /** Starts are wanted, and the app has neither failed nor begun to drain. */
  allowed: () => boolean
  /** Until when draining waits for a `start` that is called now. */
  limitFor: (task: Task) => number
  /** The `start` of a component has thrown that the app cannot do without. */
  onLost: (error: CodedError) => void
}

/** Calls each component's `start` once, after those of the components that it needs have returned. */
export class Starter {
  /** For a task, when its `start` and those of all that it needs have ended. Tasks with none of those are left out. */
  readonly #ends = new Map<Task, Promise<unknown>>()

  constructor (
    private readonly tasks: readonly Task[],
    private readonly events: Events,
    private readonly options: StarterOptions
  ) {}

  get needed (): boolean {
    return this.tasks.some((task) => task.spec.start && !task.overridden)
  }

  /** Resolves when the starts that readiness waits for have ended. A deferred task starts once its init ends. */
  async startAll (): Promise<void> {
    // That walk is the closing's, in which a task comes before all that it needs.
    const order: Task[] = []
    await dependentsFirst(this.tasks, 0, async (task) => void order.push(task))
    const settled = order.reverse().filter((task) => task.settled)
    for (const task of settled) this.#schedule(task)
    this.events.on('ready', ({ task }) => this.#schedule(task))
    await Promise.all(settled.map((task) => task.gating && this.#ends.get(task)))
  }

  #schedule (task: Task): void {
    const earlier = task.needs.flatMap((needed) => this.#ends.get(needed) ?? [])
    if (task.spec.start && task.initialized) this.#ends.set(task, Promise.all(earlier).then(() => this.#start(task)))
    else if (earlier.length > 0) this.#ends.set(task, Promise.all(earlier))
  }

  async #start (task: Task): Promise<void> {
    if (!this.options.allowed()) return
    const ended = deferred()
    task.starting = { ended: ended.promise, limit: this.options.limitFor(task) }
    try {
      await task.spec.start!(task.value)
    } catch (cause) {
      this.#fail(task, errors.startFailed(task.label, printable(messageOf(cause)), { cause }))
    }
    task.starting = undefined
    ended.resolve()
  }

  #fail (task: Task, error: CodedError): void {
    if (!this.options.allowed()) return this.events.emit({ type: 'trouble', error })
    task.error = error
    task.move('failed')
    this.events.emit({ type: 'failed', task, error })
    if (task.gating && !task.spec.optional) this.options.onLost(error)
  }
}
