// Builds the errors and warnings about a member that started too early, each with its remedy, such as the `after` entry
// to add. Terms: see group.ts.
import { type CodedError, errors } from '../../src/errors.js'
import { printable, quote } from '../../src/support/text.js'
import type { Forecast, Provision } from './forecast.js'
import type { Read } from './journal.js'
import type { Member } from './member.js'
import type { Key, Kind } from './methods.js'
import type { Namespace } from './namespaces.js'

const METADATA_SCOPES: Partial<Record<Kind, string>> = {
  decorator: 'fastify',
  'request decorator': 'request',
  'reply decorator': 'reply'
}

/** The error for a read that gets a different answer in the replay. `cause` is what the reader threw, if anything. */
export function earlyReadError (
  forecast: Forecast, members: readonly Member[], reader: Member, read: Read, cause: unknown
): CodedError {
  const { kind, key, missed } = read
  const subject = subjectOf(kind, key)
  const { member: provider, by } = findProvider(forecast, members, reader, read) ?? {}
  if (!provider) {
    const remedy = `Name the members that wait in the option "only" of parallel(), and leave ${quote(reader.name)} out`
    return errors.earlyRead(reader.label, subject, 'Fastify', remedy, { cause })
  }
  const inner = by && by !== provider.name ? `plugin ${quote(by)}, inside ` : ''
  // Suggest plugin metadata only for a missing decorator, since it makes a member wait only for what is absent.
  const scope = missed && typeof key === 'string' && METADATA_SCOPES[kind]
  const remedy = `Give parallel() ${afterEntry(reader, provider)}, or leave ${quote(reader.name)} out of "only"`
    + (scope ? `. Is it your own plugin? Declare decorators: { ${scope}: [${quote(key)}] } in it` : '')
  return errors.earlyRead(reader.label, subject, `${inner}plugin ${quote(provider.name)}`, remedy, { cause })
}

/**
 * Finds the earlier member that changed the answer, or else the likeliest one. It finds none where `after` might not
 * help: the reader waited for that member already, or may have changed the answer with a recorded call of its own.
 */
function findProvider (
  forecast: Forecast, members: readonly Member[], reader: Member, read: Read
): Partial<Provision> | undefined {
  const { kind, key, missed, afterOwnCall, changedBy } = read
  const canWaitFor = (member: Member): boolean =>
    member.precedes(reader) && !member.contains(reader) && !reader.waitedFor(member)
  if (changedBy) return canWaitFor(changedBy) ? { member: changedBy } : undefined
  if (afterOwnCall && kind === 'routes') return undefined
  forecast.fillRoutes()
  const provision = forecast.lastBefore(reader, kind, key)
  if (provision && canWaitFor(provision.member)) return provision
  if (afterOwnCall) return undefined
  const earlier = members.filter(canWaitFor)
  return { member: earlier.findLast((member) => member.unpredictable) ?? (missed ? earlier.at(-1) : undefined) }
}

/** The error for an earlier member that was lent a later one's namespace, but did not add to it. */
export function sharedTooSoonError ({ key, maker }: Namespace, borrower: Member, cause?: unknown): CodedError {
  const remedy = `Give parallel() ${afterEntry(maker, borrower)}, or leave ${quote(maker.name)} out of "only"`
  return errors.earlyRead(maker.label, subjectOf('decorator', key), `plugin ${quote(borrower.name)}`, remedy, { cause })
}

/** The error for a call in the async context of `later` that may just as well come from a callback of `earlier`. */
export function whoseCallError (method: Key, earlier: Member, later: Member): CodedError {
  const remedy = `Give parallel() ${afterEntry(later, earlier)}, or leave ${quote(later.name)} out of "only"`
  return errors.whoseCall(String(method), quote(earlier.name), quote(later.name), remedy)
}

export function closedOverWarning (method: Key, loading: Member, later: Member): string {
  return `${String(method)}() was called on a real instance while plugin ${quote(loading.name)} was loading, and is `
    + `taken for a call of plugin ${quote(later.name)}. If it is, make it on the instance that this plugin is given. `
    + `If the two share a client that runs callbacks, give parallel() ${afterEntry(later, loading)}`
}

export function changedArgumentError (member: Member, method: Key, key: unknown): CodedError {
  const what = Object(key) === key ? 'an entry' : quote(String(key))
  const remedy = 'Pass new objects to each call. Or name the members that wait in the option "only" of parallel(), '
    + `and leave ${quote(member.name)} out`
  return errors.changedArgument(member.label, what, String(method), remedy)
}

export function stillRunningWarning (reader: Member, key: Key, { member }: Provision): string {
  return `${reader.label} read the decorator ${quote(String(key))} while plugin ${quote(member.name)}, which provides `
    + `it, was still running. If it needs that plugin to have finished, give parallel() ${afterEntry(reader, member)}`
}

function subjectOf (kind: Kind, key: Key): string {
  if (kind === 'routes') return 'the routes'
  return kind === 'other' ? `what ${quote(String(key))} gives` : `the ${kind} ${quote(String(key))}`
}

/**
 * Writes the option that makes `reader` wait for `provider`, as in `after: { db: ['config'] }`. With nested groups, it
 * is for the innermost group that has both, and names the members that contain them.
 */
function afterEntry (reader: Member, provider: Member): string {
  const chain = (member: Member): Member[] => member.seat.parent ? [...chain(member.seat.parent), member] : [member]
  const [readers, providers] = [chain(reader), chain(provider)]
  const level = readers.findIndex((member, i) => member !== providers[i])
  const later = readers[level] ?? reader
  const names = new Set([...later.seat.waitsFor, providers[level] ?? provider].map((member) => literal(member.name)))
  const key = /^[A-Za-z_$][\w$]*$/.test(later.name) ? later.name : literal(later.name)
  return `after: { ${key}: [${[...names].join(', ')}] }`
}

function literal (name: string): string {
  return `'${printable(name.replace(/['\\]/g, '\\$&'))}'`
}
