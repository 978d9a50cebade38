// Classifies each of V8's CPU samples by its stack: what was the main thread doing?
import type { Profiler, Runtime } from 'node:inspector'
import {
  BUILTIN_LOADER, COMMONJS_RESOLVER, LOADER, LOADER_HOOKS, LOADER_THREAD, RESOLVER, SOURCE_MAPS, WIRING_FILES
} from '../private/frames.js'
import type { Details } from './messages.js'
import { fileOf, packageOf, type Project } from './project.js'

/**
 * | activity | the main thread is                                                                 |
 * | -------- | ---------------------------------------------------------------------------------- |
 * | load     | finding, reading or compiling a module                                             |
 * | evaluate | running a module's top level                                                       |
 * | schema   | compiling a schema                                                                 |
 * | wiring   | adding routes, hooks or plugins, or building objects that no thread can hand back  |
 * | compute  | running any other code                                                             |
 * | idle     | waiting, with its event loop free                                                  |
 */
export type Activity = 'load' | 'evaluate' | 'schema' | 'wiring' | 'compute' | 'idle'

export interface Work {
  activity: Activity
  /** The module that is loaded or evaluated. */
  file?: string
  /**
   * Set if the module loader is not reading or compiling a file, but is:
   * - 'resolve': finding a file
   * - 'builtin': loading one of Node's own modules
   * - 'hook': running the hook of a loader such as tsx
   * - 'thread': waiting for the thread of such a loader
   * - 'patch': running a tracer's patch of `require`
   * - 'map': reading a source map
   */
  loader?: 'resolve' | 'builtin' | 'hook' | 'thread' | 'patch' | 'map'
  /** The route whose schemas are compiled. */
  route?: string
  /** Ajv or fast-json-stringify is at work, whose output the boot cache stores. */
  storable?: boolean
}

/** A sample stands for the time since the previous one. */
export interface Sample extends Work {
  from: number
  to: number
  /** The thread had nothing to do. The activity is 'idle', or 'load' if the module loader was waiting. */
  asleep: boolean
}

const STOCK_COMPILERS = /^(@fastify\/(ajv|fast-json-stringify)-compiler|fast-json-stringify)$/
const SCHEMA_PACKAGES = /^(ajv(-.+)?|@fastify\/merge-json-schemas|json-schema-ref-resolver)$/
const TYPEBOX_COMPILER = /[/\\]typebox[/\\](.+[/\\])?compiler?[/\\]/
/** Time in these packages is wiring, and so is the time in what they call, such as the app's onRoute hooks. */
const WIRING_PACKAGES = /^(find-my-way|graphql|@graphql-tools\/.+|zod|joi|yup|valibot|(@sinclair\/)?typebox)$/

interface Context extends Work {
  /** The innermost frame that is not Node's belongs to Fastify. */
  inFastify?: boolean
  /** The innermost frame is the one that calls loaders' hooks. */
  callsHooks?: boolean
}

function compilesSchemas (file: string, name = packageOf(file) ?? ''): boolean {
  return STOCK_COMPILERS.test(name) || SCHEMA_PACKAGES.test(name) || TYPEBOX_COMPILER.test(file)
}

/**
 * Classifies a stack from its top `frame`, and the class `outer` of the frames below that. The class is `undefined`
 * while the stack has only Node's frames.
 */
function enter (outer: Context | undefined, frame: Runtime.CallFrame, project: Project): Context | undefined {
  if (frame.functionName === '(idle)') return { activity: 'idle' }
  if (frame.url === BUILTIN_LOADER) return { activity: 'load', loader: 'builtin' }
  if (frame.url === LOADER_THREAD) return { activity: 'load', loader: 'thread' }
  if (outer?.loader === 'map' || (frame.url === SOURCE_MAPS && outer?.activity === 'load')) {
    return { activity: 'load', loader: 'map' }
  }
  if (LOADER.test(frame.url)) {
    const resolves = outer?.loader === 'resolve' || RESOLVER.test(frame.url)
      || frame.functionName.endsWith(COMMONJS_RESOLVER)
    return { activity: 'load', loader: resolves ? 'resolve' : undefined, callsHooks: frame.url === LOADER_HOOKS }
  }
  const file = fileOf(frame.url)
  if (!file) return outer
  if (frame.functionName === '' && frame.lineNumber <= 0 && (frame.columnNumber <= 0 || outer?.activity === 'load')) {
    return project.mainFiles.has(file) ? { activity: 'compute' } : { activity: 'evaluate', file }
  }
  // A loader's hooks are part of loading, and a schema package's own top level is part of importing it.
  if (outer?.activity === 'load' && outer.loader !== 'hook' && !project.isOurs(file)) {
    return { activity: 'load', loader: outer.callsHooks ? 'hook' : 'patch' }
  }
  if (outer?.activity === 'load' || (outer?.file && compilesSchemas(outer.file))) return outer
  const name = packageOf(file) ?? ''
  if (compilesSchemas(file, name)) return { activity: 'schema', storable: !TYPEBOX_COMPILER.test(file) }
  if (outer && outer.activity !== 'compute') return outer
  if (WIRING_PACKAGES.test(name) || WIRING_FILES.test(file)) return { activity: 'wiring' }
  return { activity: 'compute', inFastify: name === 'fastify' || name === 'avvio' }
}

function contextsOf ({ nodes }: Profiler.Profile, project: Project): Map<number, Work | undefined> {
  const byId = new Map(nodes.map((node) => [node.id, node]))
  const contexts = new Map<number, Work | undefined>()
  const queue: [Profiler.ProfileNode, Context | undefined][] = [[nodes[0]!, undefined]]
  for (const [{ id, callFrame, children = [] }, outer] of queue) {
    const context = enter(outer, callFrame, project)
    contexts.set(id, context?.inFastify ? { activity: 'wiring' } : context)
    for (const child of children) queue.push([byId.get(child)!, context])
  }
  return contexts
}

/** Returns a function that gives the value of the last mark before a time. It has to be asked in order of time. */
function follow<T> (marks: [number, T | null][]): (at: number) => T | undefined {
  let next = 0
  return (at) => {
    while (next < marks.length && marks[next]![0] <= at) next++
    return marks[next - 1]?.[1] ?? undefined
  }
}

export function readSamples ({ sampling, loads, loaderWaits, routes, scripts }: Details, project: Project): Sample[] {
  if (!sampling) return []
  const { profile, startedAt } = sampling
  const contexts = contextsOf(profile, project)
  const [loadAt, loaderWaitsAt, routeAt] = [follow(loads), follow(loaderWaits), follow(routes)]
  const samples: Sample[] = []
  let busy: Work = { activity: 'load' }
  let clock = startedAt
  for (const [i, id] of (profile.samples ?? []).entries()) {
    const from = samples.at(-1)?.to ?? startedAt
    // A sample may arrive out of order, with a negative delta.
    clock += profile.timeDeltas![i]! / 1000
    const to = Math.max(clock, from)
    // Garbage collection, and Node's own callbacks, go with the work that came before them.
    let work = contexts.get(id) ?? busy
    const asleep = work.activity === 'idle' || work.loader === 'thread'
    if (!asleep) busy = work
    const route = routeAt(to)
    const waitsFor = asleep ? loaderWaitsAt(to) : undefined
    // A loader's thread mostly spends its time starting and importing the loader, so the next file is not charged for
    // it.
    if (waitsFor === 'thread' || work.loader === 'thread') work = { activity: 'load', loader: 'thread' }
    else if (work.activity === 'load' || waitsFor) work = { activity: 'load', file: loadAt(to), loader: work.loader }
    else if (route && work.activity !== 'evaluate') work = { ...work, activity: 'schema', route }
    samples.push({ ...work, from, to, asleep })
  }

  // A loader's hooks can hide ES modules from the marks in `loads`. Share the unattributed loading time evenly among
  // those modules, in order.
  const marked = new Set(loads.map(([, file]) => file))
  const hidden = scripts.filter(({ isModule, file }) => isModule && !marked.has(file))
  const unmarked = samples.filter(({ activity, file, loader }) => activity === 'load' && !file && loader !== 'thread')
  for (const [i, sample] of unmarked.entries()) {
    sample.file = hidden[Math.floor(i / unmarked.length * hidden.length)]?.file
  }
  return samples
}
