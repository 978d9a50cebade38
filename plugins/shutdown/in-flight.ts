import { endsWithin } from '../../src/support/promises.js'
import { setRealTimeout } from '../../src/support/real-time.js'
import { collectGarbage } from '../private/node-gc.js'
import type { Handlers } from './handlers.js'
import type { Requests } from './requests.js'

/** Most handlers that outlive their response end within this, and so cost no garbage collection. */
const FIRST_PAUSE_MS = 20
const LONGEST_PAUSE_MS = 1000
/** A collection stops the process, so a pause is at least this many times as long as the last one took. */
const PAUSE_PER_COLLECTION = 10

/**
 * Tells whether the responses, and then the handlers and hooks, ended within `ms`. Meanwhile it collects garbage now
 * and then, which is the one way to learn that a pending promise can no longer settle.
 */
export async function endInTime (ms: number, requests: Requests, handlers: Handlers): Promise<boolean> {
  let pause = FIRST_PAUSE_MS
  let cancel = setRealTimeout(look, pause)
  function look (): void {
    const began = performance.now()
    if (requests.doubtful || handlers.doubtful) {
      collectGarbage()
      requests.prune()
      handlers.prune()
    }
    pause = Math.min(pause * 2, LONGEST_PAUSE_MS)
    cancel = setRealTimeout(look, Math.max(pause, (performance.now() - began) * PAUSE_PER_COLLECTION))
  }
  try {
    return await endsWithin(ms, requests.ended().then(() => handlers.settled()))
  } finally {
    cancel()
  }
}
