// Reads the boot cache's statistics, for the log. The cache is a separate bundle that leaves a handle on `process`.
import { kCache } from '../support/symbols.js'

/** One line on how well the cache has served this boot, or `undefined` if the cache is off. */
export function cacheSummary (): string | undefined {
  return (Reflect.get(process, kCache) as { summary (): string } | undefined)?.summary()
}
