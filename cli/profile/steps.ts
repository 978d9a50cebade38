// Turns the messages into steps. Fastify loads one plugin at a time, so each moment belongs to the innermost open one.
import type { Position, Stamped, StepFacts } from './messages.js'
import { divide, type Piece, totalOf } from './pieces.js'
import type { Sample } from './samples.js'

export interface Step extends Omit<StepFacts, 'parent'> {
  parent: Step | undefined
  startMs: number
  slices: Slice[]
  /** The steps from which it read something, and whether it had declared that. */
  uses: Map<Step, Use>
  /** It was registered only once the plugin before it had started, so that one's `register` is awaited. */
  awaited: boolean
  /** It was registered after its parent had read what an earlier plugin provided, so that `await` is needed. */
  joined: boolean
}

export interface Use { key: string, declared: boolean }

/** A line of the app's, outside any step, that began a wait. */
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

/** Times count from the start of the process, without those in which it was queued for a core. */
export interface Timeline {
  steps: Step[]
  waits: Wait[]
  /** In order and without gaps, from `nodeMs` to `totalMs`. */
  slices: Slice[]
  /** Started and not ended, outermost first. */
  open: Step[]
  nodeMs: number
  totalMs: number
  /** The time that is left out. `undefined` where the system does not tell it, and it counts as blocking. */
  queuedMs: number | undefined
}

export function piecesOf ({ slices }: { slices: readonly Slice[] }): Piece[] {
  return slices.flatMap((slice) => slice.pieces)
}

/** `step`, then those that registered it. */
export function ancestry (step: Step | undefined): Step[] {
  const chain = []
  for (; step; step = step.parent) chain.push(step)
  return chain
}

export function readTimeline (messages: readonly Stamped[], samples: readonly Sample[]): Timeline {
  const reader = new Reader(samples)
  for (const message of messages) if (!reader.read(message)) break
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
    // The kernel's account begins a little before Node's clock does.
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

  #start ({ step: facts, clock }: Stamped & { type: 'start' }): Step {
    // This package's gate is a run of like hooks, which counts as one.
    const isGate = facts.exempt && facts.kind === 'onReady'
    let step = isGate ? this.#gate : undefined
    if (!step) {
      const parent = this.#byId.get(facts.parent ?? -1)
      const before = facts.kind === 'plugin' ? this.#parents.get(parent) : undefined
      step = {
        ...facts,
        parent,
        startMs: this.timeline.totalMs,
        slices: [],
        // Those reads made its options.
        uses: new Map(before?.reads),
        awaited: facts.registeredAt > (before?.startedAt ?? Infinity),
        joined: facts.registeredAt > (before?.readAt ?? Infinity)
      }
      this.#parents.set(parent, { startedAt: clock.at, reads: new Map() })
      this.timeline.steps.push(step)
    }
    if (isGate) this.#gate = step
    this.#byId.set(facts.id, step)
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
