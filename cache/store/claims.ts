// Who has a use for an entry, and so whether the next pack has it.
import { existsSync } from '../fs.js'
import { absolute, mainScript } from '../paths.js'

/** An entry survives this many writes that did not use it: one script may run in several roles, in turn. */
const MOST_IDLE = 7

export interface Claim {
  /** The script whose process last used the entry. */
  readonly script: string
  /** How many times in a row that script has written a pack without having used it. */
  readonly idle: number
  /** A process that reached the end of its boot has used it. A boot that fails early says nothing of such an entry. */
  readonly served: boolean
  /** The scripts that the command stored it for. A boot cannot make all that the command can, so it keeps these. */
  readonly filledFor: readonly string[]
  /** The command made it, so it has none of the secrets that a boot is given. */
  readonly shareable: boolean
}

/** The claim on an entry in the next pack, or `undefined` if it is to go. */
export type Renew = (claim: Claim, used: boolean) => Claim | undefined

/** `booted` says that the process got far enough to have used all that it needs. It `ages` entries once. */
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
