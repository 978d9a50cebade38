// What a scope knows of the boot cache, which leaves word of itself on `process`.
import { kCache } from '../support/symbols.js'

/** A line on how the cache has done, if it is on. */
export function cacheSummary (): string | undefined {
  return (Reflect.get(process, kCache) as { summary (): string } | undefined)?.summary()
}
