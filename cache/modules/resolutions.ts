// Stores which file each `require` and `import` resolved to, with the facts (facts.ts) that the answer depends on.
//
// Requests are stored and checked in groups, one entry each. All the requests from one folder of an installed package
// form a group. The app may write files beside its own, so each of its requests is a group by itself.
import { dirname, isAbsolute } from 'node:path'
import { isPlainBoot } from '../flags.js'
import { absolute, portable } from '../paths.js'
import type { Entry } from '../store/pack.js'
import type { Store } from '../store/store.js'
import { hit, leaveOut, miss, tally } from '../tally.js'
import { forgetFacts, isStillTrue, subjectOf } from './facts.js'
import { isInstalled } from './installed.js'
import { factsBehind, forgetSearches, type Request, type Resolution, typeOf, UNTYPED } from './search.js'

type Stored = [file: string, format?: string]
/**
 * The head of a group's entry, which has no body. The key starts with `i` for import or `r` for require:
 *
 *     'i\0.\0./counter.js'          [['pcounter.js\0f', 's.\0MNnHqQ5D7S78VWhstFbD-90'],
 *                                    { './counter.js': ['counter.js', 'module'] }]
 *     'r\0node_modules/yaml/dist'   [['pnode_modules/yaml/dist/compose/composer.js\0f', …], { … }]
 */
type Head = [facts: string[], answers: Record<string, Stored>]

interface Group {
  key: string
  entry: Entry | undefined
  /** The first of the entry's facts that is no longer true. */
  broken: string | undefined
}

const { hasOwn } = Object

/** The start of a key. If a tool such as ts-node has added to Node's three extensions, it is the list of them all. */
const variantOf = ({ kind, extensions }: Request): string => (
  kind === 'import' ? 'i' : extensions.length === 3 ? 'r' : extensions.join('')
)
const storedName = ({ name, within }: Request): string => (
  within ? `${name}\0${portable(within)}` : isAbsolute(name) ? `\0${portable(name)}` : name
)
const nameOf = ({ kind, name, from }: Request): string => `${kind} of ${name} in ${portable(from)}`

export class Resolutions {
  readonly #folders = new Map<string, Group>()
  readonly #counted = new Set<Stored>()
  /** Node's answers to the misses, by group and name. Finding their facts waits until the boot is over. */
  readonly #fresh = new Map<string, { group: Group, answers: Map<string, [Request, Resolution]> }>()

  constructor (private readonly store: Store) {}

  get unsettled (): boolean {
    return this.#fresh.size > 0
  }

  find (request: Request): Resolution | undefined {
    if (isPlainBoot) return undefined
    const { entry, broken } = this.#groupOf(request)
    if (!entry || broken) return undefined
    const answers = (entry.head as Head)[1]
    const name = storedName(request)
    if (!hasOwn(answers, name)) return undefined
    const stored = answers[name]!
    if (this.#counted.size < this.#counted.add(stored).size) hit('resolutions')
    return { file: absolute(stored[0]), format: stored[1] ?? null }
  }

  /** Takes Node's answer to a request that `find` had none for. */
  add (request: Request, answer: Resolution): void {
    if (isPlainBoot) return
    const group = this.#groupOf(request)
    if (!this.#fresh.has(group.key)) this.#fresh.set(group.key, { group, answers: new Map() })
    const { answers } = this.#fresh.get(group.key)!
    if (answers.has(storedName(request))) return
    miss('resolutions', nameOf(request), group.broken ? `${subjectOf(group.broken)} has changed` : 'it is new')
    answers.set(storedName(request), [request, answer])
  }

  #groupOf (request: Request): Group {
    const { from } = request
    const variant = variantOf(request)
    if (!isInstalled(from) || isAbsolute(request.name)) {
      return this.#check(`${variant}\0${portable(from)}\0${storedName(request)}`)
    }
    let group = this.#folders.get(variant + from)
    if (!group) this.#folders.set(variant + from, group = this.#check(`${variant}\0${portable(from)}`))
    return group
  }

  #check (key: string): Group {
    const entry = this.store.find(key)
    if (!entry) return { key, entry, broken: undefined }
    const facts = (entry.head as Head)[0]
    for (let i = 0; i < facts.length; i++) if (!isStillTrue(facts[i]!)) return { key, entry, broken: facts[i] }
    this.store.use(entry)
    return { key, entry, broken: undefined }
  }

  /** Finds the facts behind each new answer, and puts it in the store. It yields after each, for the app to run. */
  * settle (): Generator<void> {
    for (const [key, { group, answers: fresh }] of this.#fresh) {
      this.#fresh.delete(key)
      const [oldFacts, oldAnswers] = group.entry && !group.broken ? group.entry.head as Head : [[], {}]
      const facts = new Set(oldFacts)
      const answers = Object.entries(oldAnswers)
      const known = answers.length
      for (const [name, [request, answer]] of fresh) {
        const behind = factsBehind(request, answer)
        if (behind) {
          for (const fact of behind) facts.add(fact)
          const { file } = answer
          const needsType = request.kind === 'require' && file.endsWith('.js')
          const format = needsType ? typeOf(dirname(file)) ?? UNTYPED : answer.format
          answers.push([name, format ? [portable(file), format] : [portable(file)]])
        } else {
          tally.resolutions.misses--
          leaveOut('resolutions', nameOf(request), 'the cache cannot tell what the answer depends on')
        }
        yield
      }
      if (answers.length === known) continue
      this.store.put(key, [[...facts], Object.fromEntries(answers)] satisfies Head)
      Object.assign(group, { entry: this.store.find(key), broken: undefined })
    }
    // The boot is over, and the few requests that follow can check their facts again.
    this.#folders.clear()
    this.#counted.clear()
    forgetSearches()
    forgetFacts()
  }
}
