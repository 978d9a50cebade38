// The linker. It runs in the process that has booted the app, and so asks the very Node that will run it.
import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { editedSource, type Graph } from '../../cache/link/format.js'
import type { Workshop } from '../../cache/link/workshop.js'
import { Assembly } from './assemble.js'
import { Plan } from './plan.js'
import { type File, type Progress, Survey } from './survey.js'

export { findCandidates } from '../defer/candidates.js'

export interface Job {
  entry: string
  /** The boot has loaded all that it needs. Otherwise, what the sources say that they load is stored too. */
  booted: boolean
  /** The last process has linked, and this one has run on the result. */
  again: boolean
}

export function linkPackages (workshop: Workshop, { entry, booted, again }: Job, progress: Progress): void {
  const { graph: old, seen, portable, absolute, mainScript, tally } = workshop
  const linked = old?.rows.map(({ file }) => file) ?? []
  const known = new Set([portable(realpathSync(entry)), ...linked, ...Object.keys(old?.left ?? {})])
  const isCurrent = again && booted && tally.linked.misses === 0
    && [...seen].every((file) => known.has(portable(file)) || !/\.m?js$/.test(file) || file in require.cache)
  if (workshop.obstacle || isCurrent) {
    if (old && isCurrent) tally.linked = countsOf(old, old)
    return workshop.save()
  }

  const survey = new Survey(workshop, !booted)
  const main = survey.add(realpathSync(entry))
  const own = [main.path, ...seen].map(portable)
  // What other entries of the app load stays linked, for as long as they exist.
  const others = Object.entries(old?.roots ?? {})
    .filter(([script]) => script !== mainScript && existsSync(absolute(script)))
  const roots = Object.fromEntries([...others, [mainScript, own]])
  for (const root of Object.values(roots).flat().map(absolute)) if (existsSync(root)) survey.add(root)
  survey.run(progress)
  main.left = 'it is the entry'
  nameLeaves(survey, workshop)

  const files = [...survey.files.values()]
  const plan = new Plan(files)
  const assembly = new Assembly(plan, portable)
  const left = files.filter((file) => file.kind === 'module' && file.left && file !== main)
  const imported = new Set(files.flatMap(({ needs, path }) => plan.modules.has(survey.add(path)) ? needs : []))
  roots[mainScript] = own.filter((root) => !isInner(survey.files.get(absolute(root)), imported, plan))
  const graph: Graph = {
    ...assembly.parts,
    left: Object.fromEntries(left.map(({ path, left }) => [portable(path), left!])),
    roots
  }
  if (!booted) precompile(workshop, files, graph)
  tally.linked = countsOf(graph, old)
  workshop.save(graph, assembly.details)
}

/** Whether a root is reached from another anyway. */
function isInner (file: File | undefined, imported: Set<File>, plan: Plan): boolean {
  return !file || (imported.has(file) && !plan.modules.get(file)?.circle)
}

function nameLeaves (survey: Survey, workshop: Workshop): void {
  for (const file of new Set([...survey.files.values()].flatMap(({ needs }) => needs))) {
    if (file.left) continue
    if (file.kind === 'commonjs') survey.nameExports(file)
    if (file.kind === 'builtin') file.names = [...new Set(['default', ...Object.keys(workshop.importNow(file.path))])]
  }
}

function precompile ({ scripts, absolute }: Workshop, files: File[], { rows }: Graph): void {
  for (const { kind, path } of files) {
    try {
      if (kind === 'commonjs') scripts!.precompile(readFileSync(path, 'utf8'), path)
    } catch {
      // Node will say what is wrong with it, if the app ever loads it.
    }
  }
  for (const { file, code } of rows) {
    if (!code) continue
    const path = absolute(file)
    const linked = { url: pathToFileURL(path).href, stamp: code.stamp }
    scripts!.precompile(editedSource(readFileSync(path, 'utf8'), code), path, linked)
  }
}

function countsOf (graph: Graph, old: Graph | undefined): Workshop['tally']['linked'] {
  const before = new Map(old?.rows.map(({ file, digest }) => [file, digest]))
  const modules = graph.rows.filter(({ kind }) => kind === 'module')
  const hits = modules.filter(({ file, digest }) => before.get(file) === digest).length
  const leftOut: Workshop['tally']['linked']['leftOut'] = {}
  for (const [file, why] of Object.entries(graph.left)) (leftOut[why] ??= { count: 0, first: file }).count++
  return { hits, misses: modules.length - hits, leftOut }
}
