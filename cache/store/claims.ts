// Decides which entries the next pack keeps. Each entry has a claim, which says who uses it:
//
//     { script: 'server.js', idle: 0, served: true, filledFor: ['server.js'], shareable: true }
import { existsSync } from '../fs.js'
import { absolute, mainScript } from '../paths.js'

/**
 * An entry survives this many writes that did not use it, since one script may run now as a server, now as a worker.
 */
const MOST_IDLE = 7

export interface Claim {
  /** The script whose process last used the entry. */
  readonly script: string
  /** How many times in a row that script has written a pack without having used it. */
  readonly idle: number
  /** A complete boot has used the entry. A boot that fails early then does not count towards `idle`. */
  readonly served: boolean
  /**
   * The scripts that the command stored the entry for. A boot keeps such an entry, since it may be unable to remake it.
   */
  readonly filledFor: readonly string[]
  /** The command made the entry, so it has none of the secrets that a real boot is given. */
  readonly shareable: boolean
}

/** The claim on an entry in the next pack, or `undefined` if it is to go. */
export type Renew = (claim: Claim, used: boolean) => Claim | undefined

/**
 * `booted` says that the process got far enough to have used all that it needs. `ages` says whether this write counts
 * towards `idle`, which only a process's first write does.
 */
export function renewer (filling: boolean, booted: boolean, ages: boolean): Renew {
  const known = new Map([[mainScript, true]])
  function exists (script: string): boolean {
    if (!known.has(script)) known.set(script, existsSync(absolute(script)))
    return known.get(script)!
  }
  return (claim, used) => {
    const filledFor = claim.filledFor.filter((script) => exists(script) && !(filling && script === mainScript))
    if (filling && used) filledFor.push(mainScript)
    if (used) return { ...claim, filledFor, script: mainScript, idle: 0, served: claim.served || booted }
    if (filledFor.length > 0) return { ...claim, filledFor }
    const idle = claim.idle + (ages && (booted || !claim.served) && claim.script === mainScript ? 1 : 0)
    return !filling && idle <= MOST_IDLE && exists(claim.script) ? { ...claim, filledFor, idle } : undefined
  }
}
