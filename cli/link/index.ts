// The linker, which turns ES modules into plain functions. It runs in the process that has just booted the app, so it
// can ask the same Node that will run the result. cache/link/format.ts defines the terms (row, slot, request, facade,
// left to Node), and shows a linked module.
//
// It has three steps: survey.ts reads the files, plan.ts decides what can be linked, and assemble.ts writes the graph.
// A root is a file from which the survey starts: the entry, or a module that the boot was seen to load.
import { existsSync, readFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { editedSource, type Graph } from '../../cache/link/format.js'
import type { AfterBootApi } from '../../cache/link/command-api.js'
import { Assembly } from './assemble.js'
import { Plan } from './plan.js'
import { Resolver } from './resolver.js'
import { type File, type OnProgress, Survey } from './survey.js'

export { findCandidates } from '../defer/candidates.js'

export interface Job {
  /** The entry's real path. */
  entry: string
  /** The boot ran to its end. If it stopped early, literal `require()` and `import()` calls are followed too. */
  booted: boolean
  progress: OnProgress
}

/** Links the modules that this process has loaded. It has booted the app without any linked modules. */
export function linkAnew (afterBoot: AfterBootApi, job: Job): void {
  const { graph: old, seen, portable, tally } = afterBoot
  const graph = link(afterBoot, job, [job.entry, ...seen].map(portable), {})
  const before = new Map(old?.rows.map(({ file, digest }) => [file, digest]))
  tally.linked.misses = graph.rows.filter(({ kind, file, digest }) => (
    kind === 'module' && before.get(file) !== digest
  )).length
}

/**
 * Links the entry's modules again, and leaves some to Node. `refused` maps each such file to the reason. If it is a
 * string, all of the entry's ES modules are left for that reason.
 */
export function linkWithout (afterBoot: AfterBootApi, job: Job, refused: Record<string, string> | string): void {
  const earlier = afterBoot.graph?.refused[afterBoot.mainScript]
  link(afterBoot, job, rootsOf(afterBoot, job), typeof refused === 'string' ? refused : { ...earlier, ...refused })
}

/** For a boot that stopped early: finds in the sources what else the entry would load, and compiles and counts it. */
export function storeTheRest (afterBoot: AfterBootApi, job: Job): void {
  const survey = new Survey(afterBoot, true)
  for (const root of rootsOf(afterBoot, job).map(afterBoot.absolute)) if (existsSync(root)) survey.add(root)
  survey.run(job.progress)
  const files = [...survey.files.values()]
  for (const { kind, path } of files) if (kind === 'module' && path !== job.entry) afterBoot.count(path)
  precompile(afterBoot, files)
}

/** The files that an ES module imports statically. */
export function importsOf (afterBoot: AfterBootApi, file: string): string[] {
  return new Resolver(afterBoot).importsOf(file)
}

const rootsOf = ({ graph, mainScript, portable }: AfterBootApi, { entry }: Job): string[] => (
  graph?.roots[mainScript] ?? [portable(entry)]
)

function link (afterBoot: AfterBootApi, job: Job, own: string[], refusal: Record<string, string> | string): Graph {
  const { graph: old, unprovenFor, portable, absolute, mainScript } = afterBoot
  const survey = new Survey(afterBoot, !job.booted)
  const main = survey.add(job.entry)
  // The graph is shared by all entries of the app. Keep the modules of the others, as long as those entries exist.
  const others = Object.keys(old?.roots ?? {})
    .filter((script) => script !== mainScript && script !== unprovenFor && existsSync(absolute(script)))
  const roots = { ...Object.fromEntries(others.map((script) => [script, old!.roots[script]!])), [mainScript]: own }
  for (const root of Object.values(roots).flat().map(absolute)) if (existsSync(root)) survey.add(root)
  survey.run(job.progress)
  main.left = 'it is the entry'

  const files = [...survey.files.values()]
  const reached = new Set(own.flatMap((root) => survey.files.get(absolute(root)) ?? []))
  for (const file of reached) for (const next of file.leadsTo) reached.add(next)
  const refused = Object.fromEntries(others.map((script) => [script, old!.refused[script] ?? {}]))
  refused[mainScript] = typeof refusal !== 'string'
    ? refusal
    : Object.fromEntries([...reached].flatMap(({ kind, path }) => kind === 'module' ? [[portable(path), refusal]] : []))
  for (const [name, why] of Object.values(refused).flatMap(Object.entries<string>)) {
    const file = survey.files.get(name.startsWith('node:') ? name : absolute(name))
    if (file) file.left ??= why
  }
  // The command compares a linked boot with a plain one only for this entry. So a module that only other entries load
  // stays linked only if it is unchanged since their own comparison.
  const proven = new Map(old?.rows.map(({ file, digest }) => [file, digest]))
  for (const file of files) {
    if (file.kind !== 'module' || reached.has(file) || proven.get(portable(file.path)) === file.digest) continue
    file.left ??= old?.left[portable(file.path)] ?? 'it has changed since the command ran for its entry'
  }
  const dynamic = Object.values(roots).flat().filter((root) => !Object.hasOwn(roots, root))
    .flatMap((root) => survey.files.get(absolute(root)) ?? [])
  const leaves = new Set([...files.flatMap(({ needs }) => needs), ...dynamic]
    .filter(({ kind }) => kind === 'commonjs' || kind === 'builtin'))
  nameLeaves(leaves, survey, afterBoot)

  const plan = new Plan(files)
  const assembly = new Assembly(plan, [...leaves].filter(({ left }) => !left), portable)
  const isRefused = ({ path }: File): boolean => Object.hasOwn(refused[mainScript]!, portable(path))
  const left = files.filter((file) => (file.kind === 'module' || isRefused(file)) && file.left && file !== main)
  const imported = new Set([...reached].flatMap((file) => plan.modules.has(file) ? file.needs : []))
  roots[mainScript] = own.filter((root) => !isRedundantRoot(survey.files.get(absolute(root)), imported, plan))
  const graph: Graph = {
    ...assembly.parts,
    left: Object.fromEntries(left.map(({ path, left }) => [portable(path), left!])),
    roots,
    refused
  }
  afterBoot.save(graph, assembly.details)
  return graph
}

/** Whether a root need not be stored: it is gone, or a linked module imports it and it is in no cycle. */
function isRedundantRoot (file: File | undefined, imported: Set<File>, plan: Plan): boolean {
  return !file || (imported.has(file) && !plan.modules.get(file)?.cycle)
}

/** Fills in the export names of CommonJS files and built-ins. */
function nameLeaves (leaves: Set<File>, survey: Survey, afterBoot: AfterBootApi): void {
  for (const file of leaves) {
    if (file.left) continue
    if (file.kind === 'commonjs') survey.nameExports(file)
    if (file.kind === 'builtin') file.names = [...new Set(['default', ...Object.keys(afterBoot.importNow(file.path))])]
  }
}

function precompile ({ scripts, portable, graph }: AfterBootApi, files: File[]): void {
  const rows = new Map(graph?.rows.map((row) => [row.file, row]))
  for (const { kind, path, digest } of files) {
    const row = rows.get(portable(path))
    const code = row?.digest === digest && !row?.rewritten ? row?.code : undefined
    if (kind !== 'commonjs' && !code) continue
    try {
      const source = readFileSync(path, 'utf8')
      if (!code) scripts!.precompile(source, path)
      else scripts!.precompile(editedSource(source, code), path, { url: pathToFileURL(path).href, stamp: code.stamp })
    } catch {
      // Node will say what is wrong with it, if the app ever loads it.
    }
  }
}
