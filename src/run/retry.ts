import type { RetryOptions } from '../define/component.js'

/**
 * The ms to wait after `failures` failed attempts, or `undefined` when no attempt is left. It is between half
 * and all of a ceiling that doubles, so that replicas do not retry in step.
 */
export function backOff (retry: RetryOptions, failures: number): number | undefined {
  const { attempts = 3, delay = 500, maxDelay = Math.max(delay, 10_000) } = retry
  if (failures >= attempts) return undefined
  const ceiling = Math.min(delay * 2 ** Math.min(failures - 1, 32), maxDelay)
  return ceiling * (1 + Math.random()) / 2
}
