// Calls each route's validators and serializers, in the app's process once it has booted.
import { types } from 'node:util'
import { crc32 } from 'node:zlib'
import type { FastifyInstance } from 'fastify'
import { messageOf } from '../../src/support/text.js'
import type { Compiled, Insides } from '../private/fastify-insides.js'
import type { Called, Request } from './messages.js'
import { nameOfRoute } from './picture.js'
import type { Faker } from './samples.js'
import { Documents, isSchema } from './schema-view.js'
import { type Drawn, valuesOf } from './values.js'

/** For one function. */
const MOST_VALUES = 20_000
const ANSWER_MS = 2000
const DEEPEST = 40
const LONGEST_WHOLE = 100
/** fast-json-stringify numbers schemas through the process, and has the number in some messages. */
const NUMBERED = /(?<=__fjs_[a-z]+_)\d+/g
const NO_ANSWER = 'no answer'

/** By a name such as `POST /orders > body validator`. With `focus`, only those that it names. */
export async function callAll (apps: Insides[], focus: Request['focus']): Promise<Record<string, Called>> {
  const all = apps.flatMap((insides, i) => insides.routes().flatMap((route) => route.compiled.map((compiled) => (
    { name: `${apps.length > 1 ? `app ${i + 1} > ` : ''}${nameOfRoute(route)} > ${compiled.name}`, route, compiled }
  )))).filter(({ name }) => !focus || Object.hasOwn(focus, name))
  if (all.length === 0) return {}
  const { generateSync } = await import('json-schema-faker')
  const shared = new Map<FastifyInstance, Documents>()
  const results: Record<string, Called> = {}
  for (const { name, route: { owner }, compiled } of all) {
    if (!shared.has(owner)) shared.set(owner, sharedIn(owner))
    results[name] = await call(compiled, shared.get(owner)!, generateSync as Faker, focus?.[name])
  }
  return results
}

function sharedIn (app: FastifyInstance): Documents {
  return Object.entries(app.getSchemas()).reduce((all, [id, schema]) => all.add(schema, id), new Documents())
}

async function call (compiled: Compiled, shared: Documents, faker: Faker, shown?: number): Promise<Called> {
  const schema = jsonSchemaOf(compiled.schema)
  const documents = new Documents(shared).add(schema)
  const called: Called = { checksums: [], gap: schema ? undefined : 'foreign' }
  for (const drawn of valuesOf(schema, documents, faker)) {
    if (called.checksums.length === MOST_VALUES) return { ...called, gap: 'large' }
    const answer = compiled.isSerializer ? serialize(compiled, drawn.value) : validate(compiled, drawn.value)
    const result = typeof answer === 'string' ? answer : await inTime(answer)
    if (called.checksums.push(crc32(result)) - 1 === shown) called.shown = { value: describe(drawn), result }
    if (result === NO_ANSWER) return { ...called, gap: 'silent' }
  }
  return documents.hasGaps ? { ...called, gap: 'reference' } : called
}

/** A library such as Zod may offer one by the Standard Schema interface. */
function jsonSchemaOf (schema: unknown): unknown {
  if (typeof schema === 'boolean') return {}
  if (isSchema(schema) && [Object.prototype, null].includes(Object.getPrototypeOf(schema))) {
    const isWrapper = Object.values(schema).some((value) => typeof value === 'function')
    if (!isWrapper || !('~standard' in schema)) return schema
  }
  try {
    return Object(schema)['~standard'].jsonSchema.input({ target: 'draft-07' })
  } catch {
    return undefined
  }
}

const thrown = (error: unknown): string => `throws ${messageOf(error).replace(NUMBERED, '')}`

function serialize ({ run }: Compiled, value: unknown): string {
  try {
    const json = run(value)
    return typeof json === 'string' ? json : textOf(json)
  } catch (error) {
    return thrown(error)
  }
}

/** A validator may coerce the value and fill in defaults, so the value afterwards is part of its result. */
function validate ({ run, name }: Compiled, value: unknown): string | Promise<string> {
  const lowerCase = name.startsWith('headers') && isPlain(value)
  const data = copyOf(lowerCase ? Object.fromEntries(Object.entries(value).map(([k, v]) => [k.toLowerCase(), v])) : value)
  const request = { data }
  const result = (answer: unknown): string => {
    if (answer === false) return `invalid: ${textOf(Reflect.get(run, 'errors'))}`
    return `${answer === true ? 'valid' : textOf(answer)}, as ${textOf(request.data)}`
  }
  const failed = (error: unknown): string => `${thrown(error)} ${textOf(Object(error).errors)}`
  try {
    const answer = 'schemaEnv' in run ? run(data, { parentData: request, parentDataProperty: 'data' }) : run(data)
    return types.isPromise(answer) ? answer.then(result, failed) : result(answer)
  } catch (error) {
    return failed(error)
  }
}

async function inTime (answer: Promise<string>): Promise<string> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<string>((resolve) => { timer = setTimeout(resolve, ANSWER_MS, NO_ANSWER) })
  return Promise.race([answer, late]).finally(() => clearTimeout(timer))
}

const isPlain = (value: unknown): value is object => isSchema(value) && !types.isDate(value)

function copyOf (value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf)
  return isPlain(value) ? Object.fromEntries(Object.entries(value).map(([key, each]) => [key, copyOf(each)])) : value
}

function describe ({ value, pointer, part }: Drawn): string {
  const whole = textOf(value)
  return whole.length > LONGEST_WHOLE && pointer ? `${textOf(part)} at ${pointer} of ${whole}` : whole
}

/** As JSON, but for what that would lose. */
function textOf (value: unknown, around: unknown[] = []): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value === 'bigint') return `${value}n`
  if (typeof value === 'function') return '[function]'
  if (typeof value !== 'object' || !value) return String(value)
  if (types.isDate(value)) return `new Date(${JSON.stringify(value)})`
  if (value instanceof Error) return `${value.name}: ${value.message}`
  if (around.length > DEEPEST || around.includes(value)) return '…'
  const inner = [...around, value]
  if (Array.isArray(value)) return `[${value.map((each) => textOf(each, inner)).join()}]`
  return `{${Object.entries(value).map(([key, each]) => `${JSON.stringify(key)}:${textOf(each, inner)}`).join()}}`
}
