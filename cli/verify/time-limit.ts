// Puts a time limit on the app's validators and serializers: a promise may never settle, and a regular expression may
// backtrack for hours.
import { Script } from 'node:vm'

const LIMIT_MS = 5000
/** Each run of a script with a timeout starts a watchdog thread, so one run does as many steps as fit in this time. */
const STRETCH_MS = 200
const KEY = 'fastify-async-init.verify.stretch'

type Step = () => boolean | Promise<boolean>

/** Synchronous code can be interrupted only through the `timeout` of `node:vm`, so the steps run inside a script. */
let script: Script | undefined

/**
 * Calls `step` until it returns false, and then resolves with true. Resolves with false if one call outlasts the limit.
 */
export async function repeatInTime (step: Step): Promise<boolean> {
  for (;;) {
    const last = stretchOf(step)
    const goesOn = typeof last === 'object' ? await inTime(last) : last
    if (!goesOn) return goesOn === false
  }
}

function stretchOf (step: Step): ReturnType<Step> | undefined {
  Reflect.set(globalThis, Symbol.for(KEY), () => {
    const end = performance.now() + STRETCH_MS
    let last = step()
    while (last === true && performance.now() < end) last = step()
    return last
  })
  try {
    script ??= new Script(`globalThis[Symbol.for('${KEY}')]()`)
    return script.runInThisContext({ timeout: STRETCH_MS + LIMIT_MS }) as ReturnType<Step>
  } catch (error) {
    if (Object(error).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error
    return undefined
  }
}

function inTime<T> (answer: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<undefined>((resolve) => { timer = setTimeout(() => resolve(undefined), LIMIT_MS) })
  return Promise.race([answer, late]).finally(() => clearTimeout(timer))
}
