// The options of parallel(): which members start early, and after which others.
import { errors } from '../../src/errors.js'
import { listNames, quote } from '../../src/support/text.js'
import { is, objectOf, type Rule, validate } from '../../src/support/validate.js'

/** The options of `parallel()`. Members are named as in the log, and one name covers every copy of a plugin. */
export interface ParallelOptions {
  /** The members that start early. Fastify loads the others as ordinary plugins. Default: all start early. */
  only?: readonly string[]
  /**
   * For a member, the earlier members that have to load before it starts. Default: none.
   * @example after: { db: ['config'] }
   */
  after?: Readonly<Record<string, readonly string[]>>
}

export interface Selection {
  only: ReadonlySet<string> | undefined
  after: ReadonlyMap<string, readonly string[]>
}

const names: Rule = {
  expected: 'an array of plugin names',
  test: (value) => Array.isArray(value) && value.every(is.text.test)
}
const owner = (): string => 'The options object of parallel()'

export function readSelection (input: unknown = {}): Selection {
  validate(input, objectOf({ only: names, after: is.record }), owner)
  const { only, after = {} } = input as ParallelOptions
  for (const [name, earlier] of Object.entries(after)) validate(earlier, names, owner, `after.${name}`)
  return {
    only: only && new Set(only),
    after: new Map(Object.entries(after).map(([name, earlier]) => [name, [...earlier]]))
  }
}

const UNNAMED = 'An unnamed plugin is named after its file, which bundling changes, so use fp(plugin, { name })'

/** Throws for a name that matches none of `members`, and for an `after` on a later one. */
export function checkSelection ({ only, after }: Selection, members: readonly string[]): void {
  const known = new Set(members)
  const refuse = (option: string, expected: string, found: string): never => {
    const all = listNames([...known].map((name) => ({ name })), Infinity)
    throw errors.invalid(`The option "${option}" of parallel()`, expected, `${found}. The members, in order: ${all}`)
  }
  const check = (option: string, name: string): void => {
    if (!known.has(name)) refuse(option, 'made of members\' names', `naming ${quote(name)}. ${UNNAMED}`)
  }
  for (const name of only ?? []) check('only', name)
  for (const [name, earlier] of after) {
    check('after', name)
    for (const other of earlier) {
      check('after', other)
      if (members.indexOf(other) < members.lastIndexOf(name)) continue
      refuse('after', 'made of earlier members', `putting ${quote(name)} after ${quote(other)}`)
    }
  }
}
