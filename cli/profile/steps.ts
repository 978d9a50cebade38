// Builds the boot's timeline from the runner's messages. Fastify loads one plugin at a time, so each moment belongs to
// the innermost open step. The terms of this folder:
// - The runner (runner.ts and probe/) is the code inside the profiled process.
// - A step is a plugin or an onReady hook. A wait is an `await` of the app's outside any step.
// - A slice is the time between two messages. It is divided into pieces, each with one activity (see samples.ts).
// - A phase is one of the five totals that users see, such as imports. Each activity counts for a phase.
// - The main thread is queued while it is ready to run but has no core, and blocked while it is off the CPU for another
//   reason.
import type { Position, Stamped, StepInfo } from './messages.js'
import { divide, type Piece, totalOf } from './pieces.js'
import type { Sample } from './samples.js'

export interface Step extends Omit<StepInfo, 'parent'> {
  parent: Step | undefined
  startMs: number
  slices: Slice[]
  /** The steps from which it read something, and whether it had declared that. */
  uses: Map<Step, Use>
  /** The step's `register` call came after the previous plugin had started, as after `await app.register(previous)`. */
  awaited: boolean
  /**
   * Before registering it, the parent read from an earlier plugin, as in `{ url: app.config.url }`. So the `await`
   * before it has to stay.
   */
  joined: boolean
}

export interface Use { key: string, declared: boolean }

/** An `await` of the app's outside any plugin or hook, such as a top-level `await connect()`. */
export interface Wait { stack: Position[], slices: Slice[] }

/** The time between two messages. */
export interface Slice {
  /** `undefined` outside any step. */
  step: Step | undefined
  wait: Wait | undefined
  beforeApp: boolean
  startMs: number
  pieces: Piece[]
}

/** Times count from the start of the process, less the time that it spent queued for a core on a busy machine. */
export interface Timeline {
  steps: Step[]
  waits: Wait[]
  /** In order and without gaps, from `nodeMs` to `totalMs`. */
  slices: Slice[]
  /** The steps that have started and not ended, outermost first. */
  open: Step[]
  nodeMs: number
  totalMs: number
  /** The time spent queued for a core. Only Linux reports it; elsewhere it is `undefined`, and counts as blocking. */
  queuedMs: number | undefined
}

export function piecesOf ({ slices }: { slices: readonly Slice[] }): Piece[] {
  return slices.flatMap((slice) => slice.pieces)
}

/** `step`, its parent, and so on up to the outermost plugin. */
export function ancestry (step: Step | undefined): Step[] {
  const chain = []
  for (; step; step = step.parent) chain.push(step)
  return chain
}

export function readTimeline (messages: readonly Stamped[], samples: readonly Sample[]): Timeline {
  const reader = new Reader(samples)
  const hasApp = messages.some(({ type }) => type === 'app')
  for (const message of messages) {
    if (message.type === 'scope' && hasApp) continue
    // Where there is no app, the scope takes its place.
    if (!reader.read(message.type === 'scope' ? { ...message, type: 'app' } : message)) break
  }
  return reader.timeline
}

class Reader {
  readonly timeline: Timeline = { steps: [], waits: [], slices: [], open: [], nodeMs: 0, totalMs: 0, queuedMs: 0 }
  readonly #byId = new Map<number, Step>()
  readonly #waits = new Map<string, Wait>()
  /** By parent: when its latest plugin started, and what it has read from its plugins since. */
  readonly #parents = new Map<Step | undefined, { startedAt: number, readAt?: number, reads: Map<Step, Use> }>()
  #gate: Step | undefined
  #wait: Wait | undefined
  #beforeApp = true
  #last!: Stamped['clock']
  #nextSample = 0

  constructor (private readonly samples: readonly Sample[]) {}

  /** Returns false at the end of the boot. */
  read (message: Stamped): boolean {
    const { open } = this.timeline
    if (message.type === 'begin') this.#begin(message)
    else if (message.type === 'use') this.#use(message)
    else this.#slice(message)

    if (message.type === 'app') this.#beforeApp = false
    else if (message.type === 'wait') this.#wait = this.#waitAt(message.stack)
    else if (message.type === 'start') open.push(this.#start(message))
    else if (message.type === 'resume') open.push(this.#byId.get(message.id)!)
    else if (message.type === 'end') open.splice(open.lastIndexOf(this.#byId.get(message.id)!), 1)
    else return message.type === 'begin' || message.type === 'use'
    if (message.type !== 'wait') this.#wait = undefined
    return true
  }

  #begin ({ started: { at, cpu, queued }, clock }: Stamped & { type: 'begin' }): void {
    // The kernel counts CPU and queue time from the fork, a little before `performance.now()` starts, hence the bounds.
    const nodeMs = Math.min(Math.max(at - (queued ?? 0), cpu), at)
    Object.assign(this.timeline, { nodeMs, totalMs: nodeMs, queuedMs: queued === undefined ? undefined : at - nodeMs })
    this.#last = clock
  }

  #slice ({ clock }: Stamped): void {
    const { timeline, samples } = this
    while ((samples[this.#nextSample]?.to ?? Infinity) <= this.#last.at) this.#nextSample++
    let end = this.#nextSample
    while ((samples[end]?.from ?? Infinity) < clock.at) end++
    const unsampled = this.#beforeApp && samples.length === 0 ? 'load' : 'compute'
    const pieces = divide(this.#last, clock, samples.slice(this.#nextSample, end), unsampled)
    const step = timeline.open.at(-1)
    const slice = { step, wait: this.#wait, beforeApp: this.#beforeApp, startMs: timeline.totalMs, pieces }
    for (const owner of [timeline, step, this.#wait]) owner?.slices.push(slice)
    timeline.totalMs += totalOf(pieces)
    if (timeline.queuedMs !== undefined) timeline.queuedMs += clock.at - this.#last.at - totalOf(pieces)
    this.#last = clock
  }

  #waitAt (stack: Position[]): Wait {
    const key = JSON.stringify(stack)
    if (!this.#waits.has(key)) {
      this.#waits.set(key, { stack, slices: [] })
      this.timeline.waits.push(this.#waits.get(key)!)
    }
    return this.#waits.get(key)!
  }

  #start ({ step: info, clock }: Stamped & { type: 'start' }): Step {
    // The gate adds many `waitForInits` hooks, to stay within `pluginTimeout`. They make one step.
    const isGate = info.exempt && info.kind === 'onReady'
    let step = isGate ? this.#gate : undefined
    if (!step) {
      const parent = this.#byId.get(info.parent ?? -1)
      const before = info.kind === 'plugin' ? this.#parents.get(parent) : undefined
      step = {
        ...info,
        parent,
        startMs: this.timeline.totalMs,
        slices: [],
        // What the parent has read since the previous plugin is taken to have gone into this one's options.
        uses: new Map(before?.reads),
        awaited: info.registeredAt > (before?.startedAt ?? Infinity),
        joined: info.registeredAt > (before?.readAt ?? Infinity)
      }
      this.#parents.set(parent, { startedAt: clock.at, reads: new Map() })
      this.timeline.steps.push(step)
    }
    if (isGate) this.#gate = step
    this.#byId.set(info.id, step)
    return step
  }

  #use ({ provider: id, key, declared, clock }: Stamped & { type: 'use' }): void {
    const user = this.timeline.open.at(-1)
    const provider = this.#byId.get(id)!
    if (user && !user.uses.get(provider)?.declared) user.uses.set(provider, { key, declared })
    const asParent = this.#parents.get(user)
    if (!asParent || (user && !ancestry(provider.parent).includes(user))) return
    asParent.readAt ??= clock.at
    asParent.reads.set(provider, { key, declared: false })
  }
}
