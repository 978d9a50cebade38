// Which file each `require` and `import` led to, with the facts that made it so.
import { isAbsolute } from 'node:path'
import { absolute, portable } from '../paths.js'
import type { Store } from '../store/store.js'
import { hit, leaveOut, miss } from '../tally.js'
import { holds, subjectOf } from './facts.js'
import { factsBehind, type Request } from './search.js'

export interface Resolution {
  file: string
  /** For an import, the format that Node gave the file. */
  format?: string | null
}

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

export class Resolutions {
  constructor (private readonly store: Store) {}

  find (request: Request): Resolution | undefined {
    const entry = this.store.find(keyOf(request))
    const head = entry?.head as Head
    if (!entry || brokenFact(head)) return undefined
    if (this.store.use(entry)) hit('resolutions')
    return { file: absolute(head[0]), format: head[1] }
  }

  /** Stores Node's answer to a request that `find` had none for. */
  add (request: Request, { file, format }: Resolution): void {
    const what = `${request.kind} of ${request.name} in ${portable(request.from)}`
    let facts
    try {
      facts = factsBehind(request, file)
    } catch {
      // A folder that cannot be read, or a package.json that cannot be parsed.
    }
    if (!facts) return leaveOut('resolutions', what, 'the cache cannot tell what the answer depends on')
    const key = keyOf(request)
    const old = this.store.find(key)?.head as Head | undefined
    const broken = old && brokenFact(old)
    miss('resolutions', what, broken ? `${subjectOf(broken)} has changed` : 'it is new')
    this.store.put(key, [portable(file), format ?? null, ...facts] satisfies Head)
  }
}
