// Advises components: for waits outside plugins, for onReady hooks that wait, and for computing that a thread can do.
import { formatMs, listNames, quote } from '../../../src/support/text.js'
import { sum, totalOf } from '../pieces.js'
import { piecesOf, type Step, type Wait } from '../steps.js'
import { Awaits, type Site } from './awaits.js'
import { comment, fill, literal, variable } from './code.js'
import { type Findings, idleOf, isOwn, isOwnCall, named, type Proposal, SLOW_MS } from './proposal.js'

/** A step that computes for less than this would lose more to starting a thread than it gains. */
const HEAVY_MS = 150

/** A measured wait, the `await` in the source that caused it, and the `earlier` waits that it has to follow. */
interface Awaited { wait: Wait, site: Site, place: string, name: string, earlier: Awaited[] }

export function proposeWaits (findings: Findings): Proposal[] {
  const waits = findings.timeline.waits.filter((wait) => idleOf(wait) >= SLOW_MS / 2)
  if (sum(waits, idleOf) < SLOW_MS) return []
  const all: Awaited[] = []
  const awaits = new Awaits(findings)
  for (const wait of waits) all.push(readAwait(wait, awaits.siteOf(wait), all, findings))

  const where = waits.every(({ slices }) => slices[0]!.beforeApp) ? 'before the app is made' : 'outside any plugin'
  const one = waits.length === 1
  const lines = [
    `Boot waits ${formatMs(sum(waits, idleOf))} ${where}. `
    + `As ${one ? 'a component, that wait runs' : 'components, those waits run'} while the app loads. `
    + `Code that needs a value awaits app.asyncInit.wait(${all[0]!.name}).`,
    ...all.flatMap(defineAwaited),
    ...all.map(({ name }, i) => `${i === all.length - 1 ? 'await ' : ''}app.register(${name})`)
  ]
  const change = { waits: new Map(all.map(({ wait, earlier }) => [wait, earlier.map((other) => other.wait)])) }
  return [{ change, suggestions: [{ kind: 'component', steps: [], lines }] }]
}

function readAwait (wait: Wait, site: Site, before: Awaited[], { places }: Findings): Awaited {
  const fallback = `wait${before.length + 1}`
  const isFree = site.name !== undefined && !before.some((other) => other.name === site.name)
  const name = isFree ? variable(site.name!, fallback) : fallback
  const place = places.show(site.position)
  const { node, position, reads, receiver } = site
  // A wait depends on an earlier one if it contains that `await`, reads a variable that it declares, or calls the same
  // object, as `db.migrate()` does after `db.connect()`. A dependency through a side effect cannot be seen here.
  const earlier = before.filter(({ site: other, place: otherPlace }) => {
    if (!node || !other.node) return place === otherPlace
    const isWithin = position.file === other.position.file
      && node.start <= other.node.start && other.node.end <= node.end
    return isWithin || other.declares.some((each) => reads.includes(each))
      || (receiver !== undefined && receiver === other.receiver)
  })
  return { wait, site, place, name, earlier }
}

function defineAwaited ({ wait, place, name, site: { expression }, earlier }: Awaited): string[] {
  const names = earlier.map((other) => other.name).join(', ')
  const dependsOn = names ? [`dependsOn: { ${names} },`] : []
  const init = `init: async (${names && `{ deps: { ${names} } }`}) =>`
  return [
    comment(`${place}, ${formatMs(idleOf(wait))}`),
    ...fill([`const ${name} = defineComponent({`, `name: ${literal(name)},`, ...dependsOn, init,
      `${expression ?? '{ /* what is awaited there */ }'} })`])
  ]
}

/** One proposal for all slow hooks: `onReady` hooks run after the inits, so one that stayed could overlap with none. */
export function proposeHooks (findings: Findings): Proposal[] {
  const hooks = findings.timeline.steps.filter((step) => step.kind === 'onReady' && !findings.places.isOurs(step)
    && (isOwn(step, findings) || isOwnCall(step, findings)) && idleOf(step) >= SLOW_MS && !isHeavy(step, findings))
  if (hooks.length === 0) return []
  const one = hooks.length === 1
  const lines = [
    `The onReady ${one ? 'hook' : 'hooks'} ${listNames(named(hooks, findings), 5)} ${one ? 'waits' : 'wait'} `
    + `${formatMs(sum(hooks, idleOf))} after all plugins have loaded. A component starts sooner.`,
    ...hooks.flatMap((hook) => define(hook, findings, 'async ({ app }) =>', '{ /* the hook\'s body */ }'))
  ]
  return [{ change: { hooks }, suggestions: [{ kind: 'component', steps: hooks, lines }] }]
}

export function proposeThreads (findings: Findings): Proposal[] {
  const { details, places, timeline } = findings
  return timeline.steps.filter((step) => isHeavy(step, findings)).map((step) => {
    const { file } = places.definitionOf(step)!
    const isModule = details.scripts.some((script) => script.file === file && script.isModule)
    const module = isModule ? 'new URL(\'./work.js\', import.meta.url)' : 'require.resolve(\'./work.js\')'
    const lines = [
      `${quote(places.nameOf(step))} keeps the main thread busy for ${formatMs(computeMs(step, findings))}. `
      + 'Make that work the default export of a work.js, and run it in a thread.',
      ...define(step, findings, '({ runInThread }) =>', `runInThread(${module})`)
    ]
    return { change: { threads: [step] }, suggestions: [{ kind: 'thread', steps: [step], lines }] }
  })
}

/**
 * The time that a thread would take over. That includes blocking calls such as `readFileSync`, but only on Linux, which
 * reports the time spent queued for a core. Elsewhere a busy machine would look like blocking, so that is left out.
 */
function computeMs (step: Step, { timeline }: Findings): number {
  return sum(piecesOf(step).filter(({ activity }) => activity === 'compute'),
    ({ ms, blockedMs }) => timeline.queuedMs === undefined ? ms - blockedMs : ms)
}

/**
 * Whether a step is worth a thread. It has to compute for longer than it spends on imports, schemas and routes, since
 * those cannot leave the main thread.
 */
export function isHeavy (step: Step, findings: Findings): boolean {
  const boundMs = totalOf(piecesOf(step), 'load', 'evaluate', 'schema', 'wiring')
  return !step.exempt && isOwn(step, findings) && computeMs(step, findings) >= Math.max(HEAVY_MS, boundMs)
}

function define (step: Step, findings: Findings, parameters: string, body: string): string[] {
  const { places } = findings
  const after = step.uses.size > 0 ? listNames(named(step.uses.keys(), findings), 5) : 'asyncInit'
  // The step's name is unique, as a component's has to be.
  const name = literal(places.nameOf(step))
  return [
    comment(`For ${places.show(places.definitionOf(step) ?? step.site)}. Register it right after ${after}`),
    ...fill(['app.register(defineComponent({', `name: ${name},`, `init: ${parameters}`, `${body} }))`])
  ]
}
