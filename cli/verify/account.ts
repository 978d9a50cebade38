// Formats the result of `verify` as the lines that it prints.
import { count } from '../../src/support/text.js'
import { ENDED_AT_SCOPE } from '../harness/notices.js'
import type { Difference, Finding } from './compare.js'
import type { Booted, Called } from './messages.js'
import type { Suspects } from './suspects.js'

const MOST_LISTED = 20
const MOST_PLACES = 3
const LONGEST_VALUE = 120
/** Strings under such names, and passwords in URLs, are hidden, because the output ends up in a CI's log. */
const SECRET_NAME = /secret|token|passw|credential|key/i
const URL_PASSWORD = /(?<=:\/\/[^\s/:@]*:)[^\s/@]+(?=@)/g

const GAPS: Record<NonNullable<Called['gap']>, string> = {
  foreign: 'its schema is no JSON Schema, so it got only a few general values',
  repeat: 'its schema is that of an earlier route, so it got whole values, and none for each place',
  reference: 'a $ref of its schema was not found, so that part got only general values',
  large: 'its schema is so large that the deepest places got no values',
  silent: 'it gave no answer to one value within 5 s, and got no more'
}

const UNCHECKED_IN_APP = [
  'What handlers and hooks do. They were compared, and no request was sent',
  'The inits, and all that runs or loads after listen()'
]

export function account (first: Booted, fast: Booted, suspects: Suspects): string[] {
  const findings = [...suspects.findings, ...suspects.leftOut.values()]
  const { apps, contexts, routes, components } = fast.picture.counts
  const placeOf = (path: string[]): string =>
    (apps === 1 && path.length > 1 && path[0] === 'app 1' ? path.slice(1) : path).join(' > ')
  const varying = pathsBy(findings, ({ difference, values, path }) => difference ? undefined : values ?? path)
  const leftOut = [...varying.values()].map(([path, ...more]) => (
    placeOf(path!) + (more.length > 0 ? `, and ${count(more.length, 'more place')}` : '')
  ))
  const unconfirmed = [...suspects.unconfirmed.values()].map(({ path }) => placeOf(path))
  const differences = pathsBy(findings, ({ difference }) => difference)
  const blocks = [...differences].slice(0, MOST_LISTED).flatMap(([difference, paths]) => [
    '',
    ...some(paths.map(placeOf), MOST_PLACES),
    ...sides(difference, paths.some((path) => path.slice(-2).some((name) => SECRET_NAME.test(name))))
  ])
  const compared = apps > 0
    ? `app: ${count(routes, 'route')} in ${count(contexts, 'context')} of ${count(apps, 'app')}`
    : `scope: ${count(components, 'component')}`
  return [
    ...apps > 0 ? [] : [ENDED_AT_SCOPE, ''],
    'In effect in the fast boot:',
    ...inEffect(fast),
    '',
    ...leftOut.length > 0 ? ['Left out, since it differs between two plain boots:'] : [],
    ...leftOut.length + unconfirmed.length === 0 ? ['Nothing was left out.'] : [],
    ...some(leftOut, MOST_LISTED),
    ...unconfirmed.length > 0 ? ['Left out, since only some of the fast boots showed a difference:'] : [],
    ...some(unconfirmed, MOST_LISTED),
    '',
    differences.size > 0 ? 'The fast boot differs:' : `The fast boot gives the same ${compared}.`,
    ...blocks,
    ...differences.size > MOST_LISTED ? ['', `  and ${differences.size - MOST_LISTED} more`] : [],
    '',
    ...extent(first, fast)
  ]
}

/** The closing lines: how much was checked, and what was not. */
function extent (first: Booted, { calls, exports, told, cache = '', picture }: Booted): string[] {
  const called = Object.entries(calls).filter(([name]) => Object.hasOwn(first.calls, name))
  const values = called.reduce((sum, [, { checksums }]) => sum + checksums.length, 0)
  const gaps = Object.entries(GAPS).flatMap(([gap, why]) => {
    const [name, ...more] = called.map(([each]) => each)
      .filter((each) => (calls[each]!.gap ?? first.calls[each]!.gap) === gap)
    return name ? `${name}${more.length > 0 ? `, and ${more.length} more` : ''}: ${why}` : []
  })
  const unpaired = Object.keys(calls).length - called.length
  return [
    `Called ${called.length} validators and serializers with ${count(values, 'value')}, `
    + `and compared the export names of ${count(Object.keys(exports).length, 'module')}.`,
    ...told.length > 0 ? [`Compared which modules the tracer is told of: ${told.length} in the fast boot.`] : [],
    'Not checked:',
    ...[
      ...picture.counts.apps > 0 ? UNCHECKED_IN_APP : ['The inits, the job, and all that loads after the boot'],
      .../packages? deferred/.test(cache) ? ['The first use of each deferred package'] : [],
      ...gaps,
      ...unpaired > 0 ? [`${unpaired} validators and serializers of routes that the plain boot names otherwise`] : []
    ].map((line) => `  ${line}`),
    'To check more, run the app\'s own tests on the cache:',
    '  NODE_OPTIONS=\'--require fastify-async-init/cache\' npm test'
  ]
}

/** Groups the findings' paths by a key, with the shortest path first. A finding without a key is dropped. */
function pathsBy<Key> (findings: Finding[], keyOf: (finding: Finding) => Key | undefined): Map<Key, string[][]> {
  const groups = new Map<Key, string[][]>()
  for (const finding of findings.toSorted((a, b) => a.path.length - b.path.length)) {
    const key = keyOf(finding)
    if (key !== undefined) (groups.get(key) ?? groups.set(key, []).get(key)!).push(finding.path)
  }
  return groups
}

function inEffect ({ cache = 'off: it did not start', groups }: Booted): string[] {
  const notes = cache.split('; ')
  const deferred = notes.find((note) => /^\d+ packages? deferred$/.test(note))
  const hasHit = /^hit .*\b[1-9]\d* of /.test(notes[0]!)
  const told = notes.filter((note) => note !== deferred).join('; ').replace(/^off: /, '')
  return [
    `  cache      ${hasHit ? 'yes' : 'no'}: ${told}`,
    `  deferring  ${deferred ? `yes: ${deferred}` : 'no'}`,
    `  groups     ${groups > 0 ? `yes: ${count(groups, 'group')}` : 'no'}`
  ]
}

function some (lines: string[], most: number): string[] {
  const rest = lines.length > most ? [`and ${lines.length - most} more`] : []
  return [...lines.slice(0, most), ...rest].map((line) => `  ${line}`)
}

function sides ({ plain, fast, value: given }: Difference, isSecret: boolean): string[] {
  const shown = (values: string[], others: string[]): string => values.map((value, i) => {
    if (isSecret && given === undefined && value.startsWith('"')) return 'a string that is not shown'
    return clip(value.replace(URL_PASSWORD, '…'), others[i]?.replace(URL_PASSWORD, '…') ?? '')
  }).join(', ') || 'none'
  const calledWith = given === undefined ? [] : [`    value: ${shown([given], [])}`]
  return [...calledWith, `    plain: ${shown(plain, fast)}`, `    fast:  ${shown(fast, plain)}`]
}

/** Shortens a long text to the part around its first difference from `other`. */
function clip (text: string, other: string): string {
  if (text.length <= LONGEST_VALUE) return text
  let equal = 0
  while (equal < text.length && text[equal] === other[equal]) equal++
  const from = Math.max(0, Math.min(equal - LONGEST_VALUE / 2, text.length - LONGEST_VALUE))
  const to = from + LONGEST_VALUE
  return `${from > 0 ? '…' : ''}${text.slice(from, to)}${to < text.length ? '…' : ''}`
}
