// Forces garbage collections while closing waits, to find the requests whose code can never go on.
import { setRealTimeout } from '../../src/support/real-time.js'
import { collectGarbage } from '../private/node-gc.js'

/** Most handlers that outlive their response end within this, and so cost no garbage collection. */
const FIRST_PAUSE_MS = 20
const LONGEST_PAUSE_MS = 1000
/** A collection blocks the process, so the pause after one is at least this many times as long as it took. */
const PAUSE_PER_COLLECTION = 10

/** Something that closing waits for, and that holds its requests weakly. */
interface Holder {
  /** Some of its requests may be unreachable, so a collection is worth its cost. */
  readonly mayHoldGarbage: boolean
  prune: () => void
}

/** Collects garbage at intervals until `end` settles. That is the only way to learn that a promise can never settle. */
export async function collectUntil<T> (end: Promise<T>, holders: Holder[]): Promise<T> {
  let pause = FIRST_PAUSE_MS
  let cancel = setRealTimeout(look, pause)
  function look (): void {
    const began = performance.now()
    if (holders.some((holder) => holder.mayHoldGarbage)) {
      collectGarbage()
      for (const holder of holders) holder.prune()
    }
    pause = Math.min(pause * 2, LONGEST_PAUSE_MS)
    cancel = setRealTimeout(look, Math.max(pause, (performance.now() - began) * PAUSE_PER_COLLECTION))
  }
  try {
    return await end
  } finally {
    cancel()
  }
}
