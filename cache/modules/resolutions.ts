// Which file each `require` and `import` led to, with the facts that made it so.
import { isAbsolute } from 'node:path'
import { absolute, portable } from '../paths.js'
import type { Store } from '../store/store.js'
import { hit, leaveOut, miss, tally } from '../tally.js'
import { holds, subjectOf } from './facts.js'
import { factsBehind, type Request, type Resolution } from './search.js'

type Head = [file: string, format: string | null, ...facts: string[]]

function keyOf ({ kind, from, name, extensions }: Request): string {
  const variant = kind === 'import' ? 'i' : extensions.length === 3 ? 'r' : extensions.join('')
  return `${variant}\0${portable(from)}\0${isAbsolute(name) ? `\0${portable(name)}` : name}`
}

function brokenFact (head: Head): string | undefined {
  for (let i = 2; i < head.length; i++) {
    try {
      if (!holds(head[i]!)) return head[i]!
    } catch {
      return head[i]!
    }
  }
  return undefined
}

const nameOf = ({ kind, name, from }: Request): string => `${kind} of ${name} in ${portable(from)}`

export class Resolutions {
  /** Node's answers whose facts are still to be found. That work waits until the boot is over. */
  readonly #fresh = new Map<string, [Request, Resolution]>()

  constructor (private readonly store: Store) {}

  get unsettled (): boolean {
    return this.#fresh.size > 0
  }

  find (request: Request): Resolution | undefined {
    const entry = this.store.find(keyOf(request))
    const head = entry?.head as Head
    if (!entry || brokenFact(head)) return undefined
    if (this.store.use(entry)) hit('resolutions')
    return { file: absolute(head[0]), format: head[1] }
  }

  /** Takes Node's answer to a request that `find` had none for. */
  add (request: Request, answer: Resolution): void {
    const key = keyOf(request)
    if (this.#fresh.has(key)) return
    const old = this.store.find(key)?.head as Head | undefined
    const broken = old && brokenFact(old)
    miss('resolutions', nameOf(request), broken ? `${subjectOf(broken)} has changed` : 'it is new')
    this.#fresh.set(key, [request, answer])
  }

  /** Puts the answers in the store, pausing after each. */
  * settle (): Generator<void> {
    for (const [key, [request, answer]] of this.#fresh) {
      this.#fresh.delete(key)
      let facts
      try {
        facts = factsBehind(request, answer)
      } catch {
        // A folder that cannot be read, or a package.json that is broken or newer than this process.
      }
      if (facts) {
        this.store.put(key, [portable(answer.file), answer.format ?? null, ...facts] satisfies Head)
      } else {
        tally.resolutions.misses--
        leaveOut('resolutions', nameOf(request), 'the cache cannot tell what the answer depends on')
      }
      yield
    }
  }
}
