// Helpers for a choice: the packages to defer, and the edits for their importers.
import type { Choice } from '../../cache/defer/format.js'

/** Returns the choice with only these packages, and only those of their edges that `keeps` accepts. */
export function narrowed (
  { importers }: Choice,
  packages: Choice['packages'],
  keeps = (_edge: number) => true
): Choice {
  const entries = Object.entries(importers).flatMap(([file, { digest, edges }]) => {
    const kept = Object.entries(edges).filter(([number, edge]) => edge.package in packages && keeps(Number(number)))
    return kept.length > 0 ? [[file, { digest, edges: Object.fromEntries(kept) }] as const] : []
  })
  return { importers: Object.fromEntries(entries), packages }
}
