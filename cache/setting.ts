// What the cache is told from outside.

// The words that ASYNC_INIT_CACHE takes. A folder that is named like one of these words is written as `./off`.
const OFF = /^(off|false|0|no?|none|disabled?)$/i
const ON = /^(on|true|1|y(es)?|enabled?|)$/i

const word = (): string => process.env.ASYNC_INIT_CACHE?.trim() ?? ''

export function isTurnedOff (): boolean {
  return OFF.test(word())
}

/** `undefined` stands for the default folder. */
export function chosenFolder (): string | undefined {
  return ON.test(word()) ? undefined : process.env.ASYNC_INIT_CACHE
}

/** The `cache` command sets this on `process`, before it loads the cache, to say which of its boots this is. */
export const kFilling = Symbol.for('fastify-async-init.filling')

export type FillMode = 'plain' | 'linked' | 'unlinked'
