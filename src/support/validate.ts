// A small validator for options and definitions, whose errors name the field and what was expected.
import { errors } from '../errors.js'
import { quote } from './text.js'

export interface Rule {
  expected: string
  test: (value: unknown) => boolean
  /** Rules for the fields of the value, when it is an object. */
  fields?: Rules
}
export type Rules = Record<string, Rule>

/** The longest delay that `setTimeout` takes. Node fires a longer timer after 1 ms. */
const LONGEST_TIMER = 2 ** 31 - 1

export function isRecord (value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}

function isCount (value: unknown): boolean {
  return Number.isInteger(value) && (value as number) > 0
}

function isDelay (value: unknown): value is number {
  return typeof value === 'number' && value >= 0 && value <= LONGEST_TIMER
}

export const is = {
  boolean: { expected: 'true or false', test: (value) => typeof value === 'boolean' },
  function: { expected: 'a function', test: (value) => typeof value === 'function' },
  text: { expected: 'a non-empty string', test: (value) => typeof value === 'string' && value !== '' },
  array: { expected: 'an array', test: Array.isArray },
  record: { expected: 'an object', test: isRecord },
  amount: { expected: 'a number from 0', test: (value) => Number.isFinite(value) && (value as number) >= 0 },
  count: { expected: 'a whole number from 1', test: (value) => value === Infinity || isCount(value) },
  finiteCount: { expected: 'a whole number from 1', test: isCount },
  delay: { expected: `a number of ms from 0 to ${LONGEST_TIMER}`, test: isDelay },
  period: { expected: `a number of ms above 0, up to ${LONGEST_TIMER}`, test: (value) => isDelay(value) && value > 0 },
  limit: {
    expected: `a number of ms above 0, up to ${LONGEST_TIMER}, or Infinity`,
    test: (value) => value === Infinity || (isDelay(value) && value > 0)
  },
  anything: { expected: 'anything', test: () => true }
} satisfies Rules

export function objectOf (fields: Rules): Rule {
  return { ...is.record, fields }
}

/** The rule for an option that is `true`, `false` or an object with these fields. */
export function switchOr (fields: Rules): Rule {
  return {
    expected: 'true, false or an object',
    test: (value) => typeof value === 'boolean' || isRecord(value),
    fields
  }
}

/** Names a wrong value without printing what an object contains. */
export function describe (value: unknown): string {
  if (typeof value === 'string') return `the string ${quote(value.length > 60 ? `${value.slice(0, 60)}...` : value)}`
  if (typeof value === 'function') return value.name ? `the function ${quote(value.name)}` : 'a function'
  if (Array.isArray(value)) return 'an array'
  if (typeof value !== 'object' || value === null) return String(value)
  return isRecord(value) ? 'an object' : `a ${Object.prototype.toString.call(value).slice(8, -1)}`
}

/** Throws unless `value` obeys `rule`. `owner` gives the subject of the message, and is called only for an error. */
export function validate (value: unknown, rule: Rule, owner: () => string, path = ''): void {
  if (!rule.test(value)) throw errors.invalid(subject(owner, path), rule.expected, describe(value))
  const { fields } = rule
  if (!fields || typeof value !== 'object') return
  for (const key in value) {
    if (!Object.hasOwn(fields, key)) {
      throw errors.unknown(subject(owner, path), quote(key), Object.keys(fields).join(', '))
    }
    const field = (value as Record<string, unknown>)[key]
    const inner = fields[key]!
    if (field !== undefined && (inner.fields || !inner.test(field))) {
      validate(field, inner, owner, path ? `${path}.${key}` : key)
    }
  }
}

function subject (owner: () => string, path: string): string {
  return path ? `${owner()}: ${quote(path)}` : owner()
}
