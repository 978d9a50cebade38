// Checks the option `pressure`, whose fields are those of whichever @fastify/under-pressure is installed.
import { errors } from '../src/errors.js'
import { quote } from '../src/support/text.js'
import { is, objectOf, type Rule, type Rules, validate } from '../src/support/validate.js'

const KNOWN: Rules = {
  maxEventLoopDelay: is.amount,
  maxEventLoopUtilization: is.amount,
  eventLoopUtilizationMode: {
    expected: '"interval" or "cumulative"',
    test: (value) => value === 'interval' || value === 'cumulative'
  },
  maxHeapUsedBytes: is.amount,
  maxRssBytes: is.amount,
  message: is.text,
  retryAfter: is.amount,
  healthCheck: is.function,
  healthCheckInterval: is.delay,
  pressureHandler: is.function,
  sampleInterval: is.period,
  exposeStatusRoute: is.anything,
  customError: is.function,
  affectsReadiness: is.boolean
}

/** Checks the fields that are known here. `refuseUnread` sees to the others. */
export function checkPressure<T extends object> (options: T, owner: () => string): T {
  const others = Object.fromEntries(Object.keys(options).map((key): [string, Rule] => [key, is.anything]))
  validate(options, objectOf({ ...others, ...KNOWN }), owner, 'pressure')
  return options
}

/**
 * Loads under-pressure, which ignores a misspelt field and so would leave its limit off. A field that is not known
 * here is refused unless under-pressure reads it as it loads, or its code has a place where it would.
 */
export async function refuseUnread<T extends object> (
  options: T, plugin: object, load: (options: T) => unknown
): Promise<void> {
  const others = new Set(Object.keys(options).filter((key) => !Object.hasOwn(KNOWN, key)))
  if (others.size === 0) return void await load(options)
  await load(new Proxy(options, {
    get (target, key) {
      others.delete(key as string)
      return Reflect.get(target, key)
    }
  }))
  const mentioned = new Set(String(plugin).match(/(?<=\bopts\??\.)\w+/g))
  const unread = [...others].find((key) => !mentioned.has(key))
  if (unread) throw errors.unknown('The option "pressure"', quote(unread), Object.keys(KNOWN).join(', '))
}
