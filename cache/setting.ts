// The cache's settings: the variable ASYNC_INIT_CACHE, and the mode that the command sets.
import { meansOff } from '../src/support/text.js'

// The words that ASYNC_INIT_CACHE takes. A folder that is named like one of these words is written as `./off`.
const ON = /^(on|true|1|y(es)?|enabled?|)$/i

const word = (): string => process.env.ASYNC_INIT_CACHE?.trim() ?? ''

export function isTurnedOff (): boolean {
  return meansOff(word())
}

/** The folder that ASYNC_INIT_CACHE names, or `undefined` for the default one. */
export function chosenFolder (): string | undefined {
  return ON.test(word()) ? undefined : process.env.ASYNC_INIT_CACHE
}

/** Which of its boots the `cache` command is running. It is the value of `process[kFilling]`. */
export type FillMode = 'plain' | 'linked' | 'unlinked'
