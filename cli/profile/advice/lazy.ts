// Advises loading on first use the heavy packages that the app imports, and that its boot never uses.
import { formatMs, listNames, printable } from '../../../src/support/text.js'
import { canBeDeferred } from '../../syntax/deferrable.js'
import { type Piece, sum, totalOf } from '../pieces.js'
import { groupBy } from '../places.js'
import { packageOf, pathInPackage } from '../project.js'
import { isTypeScript } from '../source.js'
import { piecesOf } from '../steps.js'
import { commandsFor, hasLoader } from './cache.js'
import { comment } from './code.js'
import type { Change, Findings, Proposal } from './proposal.js'
import { type Rewrite, rewritesOf } from './rewrite.js'
import { type Import, unusedImports } from './unused.js'

/** The least that a package has to save for each file that the user would edit, as a share of the boot and in ms. */
const LEAST_SHARE = 0.015
const LEAST_MS = 10
/** With more imports than this, the advice is `--defer` rather than to move them by hand. */
const FEW_IMPORTS = 2
/** A deferred package's files are still checked, which takes this share of loading it from the cache. */
const CHECKING = 0.25

interface Unused {
  name: string
  imports: Import[]
  /** The statements that replace its imports. It is `undefined` if one of them cannot be moved. */
  rewrites: Rewrite[] | undefined
  deferrable: boolean
}

const packageIn = ({ file }: Piece): string => (file && packageOf(file)) ?? ''

export function proposeLazyImports (findings: Findings, cache: Change): Proposal[] {
  const { graph, timeline } = findings
  const pieces = groupBy(piecesOf(timeline), packageIn)
  const sparedBy = (list: Unused[]): Set<string> => graph.onlyThrough(list.map(({ name }) => name))
  const costOf = (list: Unused[]): number => sum([...sparedBy(list)], (name) => totalOf(pieces.get(name) ?? []))

  // Packages that import each other, or share a dependency, may save something only together.
  let heavy = findUnused(findings).sort((a, b) => costOf([b]) - costOf([a]))
  for (const unused of heavy.toReversed()) {
    const others = heavy.filter((other) => other !== unused)
    const edits = unused.deferrable ? 1 : new Set(unused.imports.map(({ script }) => script)).size
    if (costOf(heavy) - costOf(others) < edits * Math.max(LEAST_SHARE * timeline.totalMs, LEAST_MS)) heavy = others
  }

  const isQuick = heavy.every(isPlain) && heavy.flatMap(({ imports }) => imports).length <= FEW_IMPORTS
  return [...groupBy(heavy, ({ deferrable }) => deferrable && !isQuick)].map(([defers, list]): Proposal => {
    const one = list.length === 1
    const [remedy, ...code] = defers ? deferring(one, findings) : moving(list, findings)
    const prose = `Boot spends ${formatMs(costOf(list))} importing ${listNames(list, 5)} `
      + `${one ? 'with its' : 'with their'} dependencies, and never calls ${one ? 'it' : 'them'}. ${remedy}`
    const spared = sparedBy(list)
    return {
      change: { spares: (piece) => spared.has(packageIn(piece)) ? 1 - (defers ? CHECKING : 0) : 0 },
      basis: defers && findings.details.cache === undefined ? cache : undefined,
      suggestions: [{ kind: 'lazy', steps: [], lines: [prose, ...code] }]
    }
  })
}

/** The unused packages whose imports can all be moved by hand, or all be deferred by the cache. */
function findUnused (findings: Findings): Unused[] {
  const linksModules = !hasLoader(findings)
  const canDefer = ({ script: { file, source, isModule }, idle }: Import): boolean => (
    /\.[cm]?js$/.test(file) && (linksModules || !isModule) && canBeDeferred(source!, isModule, idle!.node.start)
  )
  return [...unusedImports(findings)].map(([name, imports]): Unused => {
    const each = imports.map(({ script, idle }) => rewritesOf(idle!, script, findings))
    const rewrites = each.every(({ length }) => length > 0) ? each.flat() : undefined
    return { name, imports, rewrites, deferrable: imports.every(canDefer) }
  }).filter(({ rewrites, deferrable }) => rewrites ?? deferrable)
}

/** Whether the user can simply edit the imports: they can be moved, and are in no package and no compiler's output. */
function isPlain ({ rewrites, imports }: Unused): boolean {
  return rewrites !== undefined
    && imports.every(({ script: { file, source } }) => !packageOf(file) && !source!.includes('__esModule'))
}

function deferring (one: boolean, findings: Findings): string[] {
  return [
    `With --defer the boot cache loads ${one ? 'it' : 'each'} at its first use, with no change to the code. `
    + 'In an image, add --seal too.',
    ...commandsFor(findings, ['--defer'])
  ]
}

function moving (list: Unused[], { project }: Findings): string[] {
  const all = list.flatMap(({ rewrites }) => rewrites!)
  // Two imports of one package in a compiled file each lead to both of the statements that were written.
  const rewrites = [...new Map(all.map((each) => [JSON.stringify(each), each])).values()]
  const foreign = rewrites.map(({ file }) => packageOf(file)).find(Boolean)
  return [
    `Move ${rewrites.length === 1 ? 'the' : 'each'} import to its first use`
    + `${foreign ? `, in a patch of ${printable(foreign)}` : ''}.`
    + `${rewrites.some(({ file }) => isTypeScript(file)) ? ' Keep what is used as a type in an `import type`.' : ''}`,
    ...[...groupBy(rewrites, ({ file }) => file)].flatMap(([file, each]) => [
      comment(`Moved from ${pathInPackage(file) ?? project.path(file)}:${each.map(({ line }) => line).join(', ')}`),
      ...each.map(({ statement }) => statement)
    ])
  ]
}
