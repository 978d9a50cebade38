// Divides the time between two readings of the clock into pieces. The clock says how much was CPU time and how much was
// waiting. V8's samples say only what the time was spent on, since they go on while a busy machine stalls the thread.
import type { Clock } from './messages.js'
import { SAMPLE_MS } from './probe/inspection.js'
import type { Activity, Work, Sample } from './samples.js'

export interface Piece extends Work {
  ms: number
  /** The part of `ms` in which the thread was off the CPU: idle, or blocked as in `execSync`. */
  blockedMs: number
}

export interface Phases { nodeMs: number, importMs: number, schemaMs: number, cpuMs: number, waitMs: number }

/** Taking samples of an idle thread uses at most this much of a core, which is not the app's doing. */
const SAMPLING_SHARE = 0.1
/** A shorter stretch of idle samples may be mostly the wait for a core. */
const LONG_WAIT_MS = 20

const PHASES: Record<Activity, keyof Phases> = {
  load: 'importMs', evaluate: 'importMs', schema: 'schemaMs', wiring: 'cpuMs', compute: 'cpuMs', idle: 'waitMs'
}

export function sum<T> (items: readonly T[], value: (item: T) => number): number {
  return items.reduce((total, item) => total + value(item), 0)
}

export function totalOf (pieces: readonly Piece[], ...activities: Activity[]): number {
  return sum(pieces, ({ activity, ms }) => activities.length === 0 || activities.includes(activity) ? ms : 0)
}

export function phaseOf ({ activity }: Work): keyof Phases {
  return PHASES[activity]
}

/** Sums pieces by phase. Blocking in the app's own code counts as waiting, but blocking in an import as importing. */
export function phasesOf (pieces: readonly Piece[], nodeMs = 0): Phases {
  const phases = { nodeMs, importMs: 0, schemaMs: 0, cpuMs: 0, waitMs: 0 }
  for (const piece of pieces) {
    const waitMs = phaseOf(piece) === 'cpuMs' ? piece.blockedMs : 0
    phases[phaseOf(piece)] += piece.ms - waitMs
    phases.waitMs += waitMs
  }
  return phases
}

/**
 * `samples` are those that overlap the interval. Time queued for a core goes into no piece. `unsampled` is the activity
 * to assume if no sample shows the thread busy.
 */
export function divide (from: Clock, to: Clock, samples: readonly Sample[], unsampled: Activity): Piece[] {
  const overlap = (sample: Sample): number => Math.max(Math.min(sample.to, to.at) - Math.max(sample.from, from.at), 0)
  const wallMs = to.at - from.at
  const sampledIdleMs = sum(samples, (sample) => sample.asleep ? overlap(sample) : 0)
  const keptMs = Math.max(wallMs - ((to.queued ?? 0) - (from.queued ?? 0)), 0)
  // Outside Linux the CPU time may be that of all threads, so cap it at the time in which the samples show work.
  const usedMs = Math.min(Math.max(to.cpu - from.cpu, 0), keptMs)
  const excessMs = Math.max(usedMs - (wallMs - sampledIdleMs), 0)
  const cpuMs = usedMs - (to.queued === undefined ? excessMs : Math.min(excessMs, SAMPLING_SHARE * sampledIdleMs))
  // An idle thread also queues for a core, to take its samples. That does not lengthen a real wait, so a long wait
  // keeps its queued time.
  const idleMs = Math.max(
    Math.min(keptMs - cpuMs, samples.length > 0 ? sampledIdleMs : Infinity),
    Math.min(wallMs - cpuMs, longWaitsMs(samples, overlap))
  )
  const blockedMs = Math.max(keptMs - cpuMs - idleMs, 0)

  // A long gap between samples is most likely time in the queue.
  const weightOf = (sample: Sample): number => overlap(sample) * Math.min(2 * SAMPLE_MS / (sample.to - sample.from), 1)
  const weighty = samples.filter((sample) => overlap(sample) > 0)
  const [idleWeight, busyWeight] = [true, false]
    .map((asleep) => sum(weighty, (sample) => sample.asleep === asleep ? weightOf(sample) : 0))
  const pieces = weighty.map((sample): Piece => {
    const { from: _from, to: _to, asleep, ...work } = sample
    const ms = weightOf(sample) * (asleep ? idleMs / idleWeight! : (cpuMs + blockedMs) / busyWeight!)
    return { ...work, ms, blockedMs: asleep ? ms : 0 }
  })
  if (!busyWeight) pieces.unshift({ activity: unsampled, ms: cpuMs + blockedMs, blockedMs: 0 })
  if (!idleWeight) pieces.push({ activity: 'idle', ms: idleMs, blockedMs: idleMs })
  markBlocked(pieces.filter((piece) => piece.blockedMs === 0), blockedMs)
  return pieces.filter(({ ms }) => ms > 0)
}

function longWaitsMs (samples: readonly Sample[], lengthOf: (sample: Sample) => number): number {
  const waits = [0]
  for (const sample of samples) waits.push(sample.activity === 'idle' ? waits.pop()! + lengthOf(sample) : 0)
  return sum(waits, (ms) => ms >= LONG_WAIT_MS ? ms : 0)
}

/**
 * Spreads the blocked time over busy pieces, since samples do not show which of them blocked. The app's own code is the
 * likeliest, and then the loading of modules.
 */
function markBlocked (busy: Piece[], blockedMs: number): void {
  for (const activity of ['compute', 'evaluate', 'load', 'wiring', 'schema'] as const) {
    const ms = totalOf(busy, activity)
    const share = ms && Math.min(Math.max(blockedMs, 0) / ms, 1)
    for (const piece of busy) if (piece.activity === activity) piece.blockedMs = piece.ms * share
    blockedMs -= ms * share
  }
}
