// The types that all kinds of advice share. Each kind takes the findings about a boot, and returns proposals. A
// proposal has a change, which replay.ts simulates to estimate the saving, and the suggestions that the user reads.
import type { Report } from '../../../src/types.js'
import type { Details } from '../messages.js'
import type { ImportGraph } from '../packages.js'
import { type Piece, totalOf } from '../pieces.js'
import type { Places } from '../places.js'
import type { Project } from '../project.js'
import { piecesOf, type Step, type Timeline, type Wait } from '../steps.js'

/** The least waiting for which a plugin or hook is worth changing. */
export const SLOW_MS = 25

export interface Findings {
  /** The entry's path, as the user typed it. */
  entry: string
  /** The flags of Node with which the app ran. */
  flags: string[]
  project: Project
  details: Details
  timeline: Timeline
  places: Places
  graph: ImportGraph
  /** Whether the entry has called `Fastify()`, and `createScope()`. */
  made: { app: boolean, scope: boolean }
  report: Report | undefined
}

/** A change to the app, in the terms in which the boot is replayed. */
export interface Change {
  /** Returns the share of a piece of work that the change saves, from 0 to 1. */
  spares?: (piece: Piece) => number
  /** Time that the change itself adds. */
  costMs?: number
  /** The plugins that start ahead of their turn, each with those that it has to follow. */
  early?: Map<Step, Step[]>
  /** The plugins with which a group begins. */
  opens?: Step[]
  /** Steps that become components: `threads` compute in a worker thread, and `hooks` stay on the main one. */
  threads?: Step[]
  hooks?: Step[]
  /** Waits that become components, each with those that it depends on. */
  waits?: Map<Wait, Wait[]>
  /** The inits begin before the `imports`, so the time of those is taken off the `idling`, up to `mostMs`. */
  headStart?: { imports: Set<Piece>, idling: Set<Piece>, mostMs: number }
}

export interface Suggestion {
  kind: 'cache' | 'lazy' | 'group' | 'wrap' | 'declare' | 'thread' | 'component' | 'head-start'
  steps: Step[]
  /** A sentence or two, and then the lines to paste. */
  lines: string[]
}

/** The first suggestion describes the whole change. Any others explain parts of it. */
export interface Proposal {
  change: Change
  /** Another change that comes with it, as the cache does with `--defer`. */
  basis?: Change
  suggestions: Suggestion[]
}

export function idleOf (what: Step | Wait): number {
  return totalOf(piecesOf(what), 'idle')
}

/** The user can edit the step's function. */
export function isOwn (step: Step, { places, project }: Findings): boolean {
  const definition = places.definitionOf(step)
  return definition !== undefined && project.owns(definition.file)
}

/** The user can edit the line that registers the step. */
export function isOwnCall ({ site }: Step, { project }: Findings): boolean {
  return site !== undefined && project.owns(site.file)
}

export function named (steps: Iterable<Step>, { places }: Findings): { name: string }[] {
  return [...steps].map((step) => ({ name: places.nameOf(step) }))
}
