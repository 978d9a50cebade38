// Tells the samples of @fastify/under-pressure that reflect traffic from those that reflect a boot or a frozen process.
import type { FastifyInstance } from 'fastify'

export type Gauge = Pick<FastifyInstance, 'isUnderPressure' | 'memoryUsage'>

/** When boot ends, the latest sample and the one being taken both measure the boot, not the traffic. */
export const BOOT_SAMPLES = 2
/** How many samples it takes to be past a freeze, which shows in the first or the second one not yet polled. */
const FREEZE_SAMPLES = 3
/** A shorter gap may be a busy machine, or a CPU limit at work. */
const FREEZE_MS = 200

/** Polls the samples of one copy of under-pressure, which emits no event for them. */
export class Samples {
  /** How many samples in a row were over a limit. */
  streak = 0
  /** How many more samples it takes until one measures the event loop under traffic alone. */
  #untilTrusted: number
  #last: string

  /** `strainedOtherwise` tells whether there is pressure apart from the event loop, such as on memory. */
  constructor (readonly gauge: Gauge, doubtful: number, private readonly strainedOtherwise = (): boolean => false) {
    this.#untilTrusted = doubtful
    this.#last = JSON.stringify(gauge.memoryUsage())
  }

  get trusted (): boolean {
    return this.#untilTrusted <= 0
  }

  noteFreeze (): void {
    this.#untilTrusted = FREEZE_SAMPLES
  }

  poll (): void {
    const sample = JSON.stringify(this.gauge.memoryUsage())
    if (sample === this.#last) return
    this.#last = sample
    this.#untilTrusted--
    const strained = this.trusted ? this.gauge.isUnderPressure() : this.strainedOtherwise()
    this.streak = strained ? this.streak + 1 : 0
  }
}

function readClocks (): { at: number, idle: number, cpu: number } {
  const { user, system } = process.cpuUsage()
  return { at: performance.now(), idle: performance.eventLoopUtilization().idle, cpu: (user + system) / 1000 }
}

/** Tells a process that was stopped, as between requests on a serverless host, from one whose event loop was busy. */
export class Freezes {
  #last = readClocks()
  #stalledAt = -Infinity

  /** `happened` is called every `period` ms. Stalls at most `memory` ms apart count as repeated. */
  constructor (private readonly period: number, private readonly memory: number) {}

  /** Tells whether the process has been frozen since the last call. */
  happened (): boolean {
    const last = this.#last
    const now = this.#last = readClocks()
    const late = now.at - last.at - this.period
    if (late < FREEZE_MS) return false
    if (now.idle - last.idle - this.period > FREEZE_MS / 2) return true
    if (now.cpu - last.cpu > late / 10) return false
    // The process was frozen in mid-task, or blocked in a call such as execSync(). If that repeats, it is load.
    const repeated = last.at - this.#stalledAt < this.memory
    this.#stalledAt = now.at
    return !repeated
  }
}
