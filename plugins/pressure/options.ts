// Checks the option `pressure`, whose fields are those of whichever @fastify/under-pressure is installed.
import type { FastifyUnderPressureOptions } from '@fastify/under-pressure'
import { errors } from '../../src/errors.js'
import { quote } from '../../src/support/text.js'
import { is, objectOf, type Rule, type Rules, validate } from '../../src/support/validate.js'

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

/** No Node process is this small, so a lower limit was meant in MB or kB. */
const LEAST_BYTES = 2 ** 20

/** A warning for each field that is valid, and yet can never do its job. */
export function uselessLimits (options: FastifyUnderPressureOptions): string[] {
  const { maxEventLoopUtilization = 0, healthCheck, healthCheckInterval } = options
  const warnings: string[] = []
  const warn = (field: keyof typeof options, fault: string): unknown =>
    warnings.push(`The option "pressure.${field}" is ${String(options[field])}, ${fault}`)
  if (maxEventLoopUtilization >= 1) {
    const meant = maxEventLoopUtilization > 1 && maxEventLoopUtilization < 100 ? maxEventLoopUtilization : 98
    warn('maxEventLoopUtilization',
      `which can never be passed. Give a fraction below 1, such as ${Number((meant / 100).toFixed(4))}`)
  }
  for (const [field, mostBytes] of [
    ['maxHeapUsedBytes', () => process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit],
    ['maxRssBytes', () => process.constrainedMemory() || Infinity]
  ] as const) {
    const bytes = options[field]
    if (!bytes) continue
    const most = mostBytes()
    if (bytes < LEAST_BYTES) warn(field, 'so every request will be shed. Give it in bytes, such as 512 * 2 ** 20')
    else if (bytes >= most) warn(field, `but the process runs out of memory at ${most}. Set it below that`)
  }
  if (healthCheckInterval && !healthCheck) warn('healthCheckInterval', 'with nothing to run. Add a "healthCheck"')
  return warnings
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
