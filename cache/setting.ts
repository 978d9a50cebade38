// What ASYNC_INIT_CACHE says. A folder that is named like one of these words is written as `./off`.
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
