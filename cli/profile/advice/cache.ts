// Advises the boot cache, and estimates what it saves once the command has filled it.
import type { Piece } from '../pieces.js'
import { isTypeScript } from '../source.js'
import { piecesOf } from '../steps.js'
import { shellWord } from './code.js'
import type { Change, Findings, Proposal } from './proposal.js'
import { INSTALL, isInstalled } from './setup.js'

const CACHE = 'fastify-async-init/cache'
const FLAG = `--require ${CACHE}`

/**
 * The share of each kind of work that the cache saves, fitted to bench/apps. `npm run bench -- profiler` checks them.
 */
const SAVES = {
  resolving: 0.9,
  /** A file is still read and checked, and its compiled code loaded. */
  loading: 0.3,
  /** A linked ES module skips Node's loader too. */
  loadingLinked: 0.7,
  /** The linker does the work of a tracer's loader, whose thread never starts. */
  tracerThread: 0.95,
  schemas: 0.9,
  /** Functions are compiled when they first run, and the cache has that code. */
  running: 0.1
}
/**
 * The cost of loading the cache and opening its store. It is a share of Node's own start, to scale with the machine.
 */
const COST = 0.3

export function warmCache (findings: Findings): Change {
  const { details, timeline } = findings
  const modules = hasLoader(findings) ? [] : details.scripts.filter(({ isModule }) => isModule)
  const linked = new Set<string | undefined>(modules.map(({ file }) => file).filter((file) => !isTypeScript(file)))
  function spares ({ activity, loader, file, storable }: Piece): number {
    if (activity === 'idle') return 0
    if (activity === 'schema') return storable ? SAVES.schemas : 0
    if (activity !== 'load') return SAVES.running
    if (loader === 'thread') return details.hasKnownTracer ? SAVES.tracerThread : 0
    if (loader) return loader === 'resolve' ? SAVES.resolving : 0
    return linked.has(file) ? SAVES.loadingLinked : SAVES.loading
  }
  return { spares, costMs: COST * timeline.nodeMs }
}

export function proposeCache (findings: Findings, change: Change): Proposal[] {
  if (findings.details.cache !== undefined) return []
  const lines = [
    'Turn on the boot cache, which needs no change to the code. Fill it in the image\'s build, or after an install. '
    + 'In an image, add --seal to the command, and a boot no longer checks the installed packages\' files.',
    ...commandsFor(findings, [])
  ]
  return [{ change, suggestions: [{ kind: 'cache', steps: [], lines }] }]
}

/** Whether the app registers a loader that the cache does not know, such as tsx. ES modules are then not linked. */
export function hasLoader ({ timeline, details: { hasKnownTracer, cache } }: Findings): boolean {
  if (hasKnownTracer || /[1-9]\d* of \d+ linked(?!.*no linked)/.test(cache ?? '')) return false
  return piecesOf(timeline).some(({ loader }) => loader === 'hook' || loader === 'thread')
}

/** The commands that fill the cache with these options, and that boot from it. */
export function commandsFor ({ entry, flags: given, project, details }: Findings, options: string[]): string[] {
  // Drop a flag that already turns the cache on, be it `--require=…` or `--require …`.
  const words = given.filter((flag, i, all) => !flag.endsWith(CACHE) && all[i + 1] !== CACHE)
  const flags = words.map((word) => word.replace(/^(-[\w-]*=?|)(.*)/s, (_, name: string, value: string) => (
    name + (value && shellWord(value))
  )))
  // A flag and a value that were two words become one option.
  const nodeOptions = flags.flatMap((flag, i) => {
    if (!words[i]!.startsWith('-')) return []
    const hasValue = i + 1 < words.length && !words[i + 1]!.startsWith('-')
    return `--node-option=${flag}${hasValue ? `${flag.startsWith('--') ? '=' : '\' \''}${flags[i + 1]}` : ''}`
  })
  // Set NODE_OPTIONS for this command only. Exported, it would break Node in every folder that lacks the package.
  const start = details.exportsPlugin ? [`NODE_OPTIONS='${FLAG}' npx fastify start`] : ['node', FLAG, ...flags]
  return [
    ...isInstalled(project.entry) ? [] : [`# ${INSTALL}`],
    ['npx fastify-async-init cache', shellWord(entry), ...options, ...nodeOptions].join(' '),
    [...start, shellWord(entry)].join(' ')
  ]
}
