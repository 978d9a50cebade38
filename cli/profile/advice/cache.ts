// Advises the boot cache, and estimates what a warm one saves.
import Module from 'node:module'
import { nodeFlags } from '../../harness/spawn.js'
import { type Piece, totalOf } from '../pieces.js'
import { piecesOf } from '../steps.js'
import { shellWord } from './code.js'
import type { Findings, Proposal } from './proposal.js'
import { isInstalled } from './setup.js'

const FLAG = '--require fastify-async-init/cache'

// The shares that a warm cache saves, fitted to the apps in bench/apps. `npm run bench -- profiler` checks them.
const RESOLVING = 0.9
const COMPILING = 0.3
const ROUTE_SCHEMAS = 0.96
/** Functions are compiled when they first run, which the cache spares too. That grows with the code that is loaded. */
const FIRST_RUNS_PER_LOADING = 0.15
const MOST_OF_RUNNING = 0.4
/** Loading the cache itself, and opening and checking its store. */
const COST_MS = 35

export function proposeCache ({ entry, project, details, timeline }: Findings): Proposal[] {
  if (details.cache !== undefined) return []
  // Without `registerHooks`, as on Node 20, the cache covers no ES module.
  const modules = details.scripts.filter(({ isModule }) => isModule).map(({ file }) => file)
  const uncovered = new Set('registerHooks' in Module ? [] : modules)
  const covers = ({ file, activity, loader }: Piece): boolean =>
    loader !== 'builtin' && (file ? !uncovered.has(file) : activity !== 'load' || uncovered.size === 0)
  const covered = piecesOf(timeline).filter(covers)
  const runningMs = totalOf(covered, 'evaluate', 'wiring', 'compute')
  const running = Math.min(FIRST_RUNS_PER_LOADING * totalOf(covered, 'load') / runningMs, MOST_OF_RUNNING)
  const spares = (piece: Piece): number => {
    if (piece.activity === 'schema') return piece.route && piece.stockCompiler ? ROUTE_SCHEMAS : 0
    if (piece.activity === 'idle' || !covers(piece)) return 0
    if (piece.activity !== 'load') return running
    return piece.loader === 'resolve' ? RESOLVING : COMPILING
  }

  const flags = nodeFlags().map((flag) => flag.replace(/[^-].*/s, shellWord))
  const command = ['node', FLAG, ...flags, shellWord(entry)].join(' ')
  const lines = [
    'Turn on the boot cache, which needs no change to the code. The first boot fills it.',
    ...isInstalled(project.entry) ? [] : ['npm install fastify-async-init'],
    // For one command: once exported, the variable would break Node in every folder that lacks the package.
    details.exportsPlugin ? `NODE_OPTIONS='${FLAG}' npx fastify start ${shellWord(entry)}` : command
  ]
  return [{ change: { spares, costMs: COST_MS }, suggestions: [{ kind: 'cache', steps: [], lines }] }]
}
