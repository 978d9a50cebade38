// Builds the profile, which `--json` saves and the terminal and the page render.
import { round } from '../../src/report/build.js'
import type { Report } from '../../src/types.js'
import { type Advice, advise } from './advice/index.js'
import type { Findings } from './advice/proposal.js'
import type { Details, Stamped } from './messages.js'
import { ImportGraph, type Package } from './packages.js'
import { phaseOf, type Phases, phasesOf, type Piece, sum, totalOf } from './pieces.js'
import { groupBy, Places } from './places.js'
import { Project } from './project.js'
import { find } from './record.js'
import { readSamples } from './samples.js'
import { ancestry, piecesOf, readTimeline, type Slice, type Step } from './steps.js'

/** Times are a step's own, without those of the plugins that it registered. */
export interface ProfileStep {
  name: string
  /** 'import' and 'other' are for the time in no plugin or hook. */
  kind: Step['kind'] | 'import' | 'other'
  parent: string | null
  depth: number
  waitMs: number
  /** The step's CPU time, including its imports and schemas. */
  cpuMs: number
  /** The intervals in which it was the innermost running step. There is at least one. */
  spans: { startMs: number, endMs: number }[]
  /** The plugins whose decorators it used while loading. */
  uses: string[]
  /** The same time as `waitMs` and `cpuMs`, by phase. */
  phases: Phases
  /** As `path:line`: where the app registers a package's plugin, or else where its function is written. */
  source: string | null
}

/**
 * Format version 1, which docs/profiler.md documents. A sample, with the lists cut short:
 *
 *     { "version": 1, "entry": "serial.js", "totalMs": 1645.9, "queuedMs": 0.65, "estimateMs": 702.94,
 *       "phases": { "nodeMs": 70.62, "importMs": 253.06, "schemaMs": 0, "cpuMs": 426.65, "waitMs": 895.57 },
 *       "packages": [{ "name": "ajv", "ms": 105.66, "files": 211, "importedBy": "serial.js", "via": "fastify" }],
 *       "routes": [],
 *       "steps": [{ "name": "db", "kind": "plugin", "parent": null, "depth": 0, "waitMs": 286.59, "cpuMs": 15.38,
 *         "spans": [{ "startMs": 342.62, "endMs": 644.58 }], "phases": { … }, "uses": [], "source": "serial.js:6" }],
 *       "advice": [{ "kind": "thread", "steps": ["templates"], "text": "…", "savesMs": 379.8 }],
 *       "setup": ["import { asyncInit, … } from 'fastify-async-init'", "app.register(asyncInit)"] }
 */
export interface Profile {
  version: 1
  entry: string
  totalMs: number
  phases: Phases
  /** Time in the queue for a core, which `totalMs` leaves out; `null` where the system does not tell. */
  queuedMs: number | null
  packages: Package[]
  /** The routes that have schemas, with the time to compile those, slowest first. */
  routes: { name: string, ms: number }[]
  steps: ProfileStep[]
  advice: Advice[]
  /** The lines that the advice needs first, in an app that does not register this package. */
  setup: string[]
  /** The best case with all the advice followed; `null` when the boot did not finish. */
  estimateMs: number | null
  /** The boot cache's own summary, when it is on. */
  cache?: string
  error?: string
  /** The app's own report, when it uses this package. */
  report?: Report
}

/** For a process that was killed before it could send its details. */
const NO_DETAILS: Details = {
  scripts: [],
  definitions: [],
  loads: [],
  loaderWaits: [],
  required: [],
  routes: [],
  firstWaits: [],
  hasKnownTracer: false, exportsPlugin: false
}

/** `entry` is as typed, and `file` is its real path. */
export function examine (entry: string, file: string, flags: string[], messages: readonly Stamped[]): Findings {
  const details = find(messages, 'details')?.details ?? NO_DETAILS
  const project = new Project(file, find(messages, 'app')?.stack ?? [])
  const timeline = readTimeline(messages, readSamples(details, project))
  const places = new Places(project, details, timeline.steps)
  const made = { app: find(messages, 'app') !== undefined, scope: find(messages, 'scope') !== undefined }
  const report = find(messages, 'ready')?.report
  return { entry, flags, project, details, timeline, places, graph: new ImportGraph(details, project), made, report }
}

export function buildProfile (findings: Findings, outcome: Pick<Profile, 'error' | 'report'>): Profile {
  const { entry, timeline, graph, details } = findings
  const pieces = piecesOf(timeline)
  const { advice = [], setup = [], estimateMs } = outcome.error ? {} : advise(findings)
  const [imports, ...outside] = outsideSteps(findings)
  return {
    version: 1,
    entry,
    totalMs: round(timeline.totalMs),
    phases: rounded(phasesOf(pieces, timeline.nodeMs)),
    queuedMs: timeline.queuedMs === undefined ? null : round(Math.max(timeline.queuedMs, 0)),
    packages: graph.packages(pieces).map((each) => ({ ...each, ms: round(each.ms) })),
    routes: routesOf(pieces, details),
    steps: [imports!, ...timeline.steps.map((step) => describe(step, findings)), ...outside],
    advice,
    setup,
    estimateMs: estimateMs === undefined ? null : round(estimateMs),
    cache: details.cache,
    ...outcome
  }
}

function rounded (phases: Phases): Phases {
  return Object.fromEntries(Object.entries(phases).map(([key, ms]) => [key, round(ms)])) as unknown as Phases
}

/** Fastify adds a HEAD route for each GET route, with the same schemas, so the two are listed as one. */
function routesOf (pieces: Piece[], { routes }: Details): Profile['routes'] {
  const all = new Set(routes.flatMap(([, name]) => name ?? []))
  const merged = (name: string): string =>
    all.has(name.replace(/^HEAD /, 'GET ')) ? name.replace(/^HEAD /, 'GET ') : name
  const byRoute = groupBy(pieces, ({ route }) => route && merged(route))
  return [...new Set([...all].map(merged))].map((name) => ({ name, ms: round(totalOf(byRoute.get(name) ?? [])) }))
    .sort((a, b) => b.ms - a.ms)
}

type Placed = Piece & { startMs: number }

function place (slice: Slice): Placed[] {
  let time = slice.startMs
  return slice.pieces.map((piece) => ({ ...piece, startMs: (time += piece.ms) - piece.ms }))
}

/** `fromMs` is where the empty span of a step goes that took no measurable time. */
function timesOf (pieces: Placed[], fromMs: number): Pick<ProfileStep, 'waitMs' | 'cpuMs' | 'spans' | 'phases'> {
  const spans: ProfileStep['spans'] = []
  for (const { startMs, ms } of pieces) {
    const last = spans.at(-1)
    if (last && startMs - last.endMs < 0.01) last.endMs = round(startMs + ms)
    else spans.push({ startMs: round(startMs), endMs: round(startMs + ms) })
  }
  if (spans.length === 0) spans.push({ startMs: round(fromMs), endMs: round(fromMs) })
  const waitMs = sum(pieces, ({ blockedMs }) => blockedMs)
  return { waitMs: round(waitMs), cpuMs: round(totalOf(pieces) - waitMs), spans, phases: rounded(phasesOf(pieces)) }
}

function describe (step: Step, { places, project }: Findings): ProfileStep {
  const positions = [places.definitionOf(step), step.site].filter((each) => each !== undefined)
  return {
    name: places.nameOf(step),
    kind: step.kind,
    parent: step.parent ? places.nameOf(step.parent) : null,
    depth: ancestry(step.parent).length,
    ...timesOf(step.slices.flatMap(place), step.startMs),
    uses: [...step.uses.keys()].map((provider) => places.nameOf(provider)),
    source: places.show(positions.find(({ file }) => project.owns(file)) ?? positions[0]) ?? null
  }
}

/** The rows for the time in no plugin or hook. '(imports)' is the first. */
function outsideSteps ({ timeline: { slices, nodeMs } }: Findings): ProfileStep[] {
  const pieces = slices.filter(({ step }) => !step).flatMap((slice) => place(slice).map((piece) => {
    const rest = slice.beforeApp ? '(before the app)' : piece.route ? '(route schemas)' : '(outside plugins)'
    return { ...piece, row: phaseOf(piece) === 'importMs' ? '(imports)' : rest }
  }))
  const rows = groupBy(pieces, ({ row }) => row)
  const row = (name: string): ProfileStep => ({
    name,
    kind: name === '(imports)' ? 'import' : 'other',
    parent: null,
    depth: 0,
    ...timesOf(rows.get(name) ?? [], nodeMs),
    uses: [],
    source: null
  })
  const cpuMs = round(nodeMs)
  return [
    row('(imports)'),
    { ...row('(Node\'s start)'), cpuMs, spans: [{ startMs: 0, endMs: cpuMs }], phases: phasesOf([], cpuMs) },
    ...['(before the app)', '(route schemas)', '(outside plugins)'].filter((name) => rows.has(name)).map(row)
  ]
}
