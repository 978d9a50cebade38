// Calls each route's validators and serializers, in the app's process once it has booted.
import { types } from 'node:util'
import { crc32 } from 'node:zlib'
import type { FastifyInstance } from 'fastify'
import { messageOf } from '../../src/support/text.js'
import type { Compiled, Insides } from '../private/fastify-insides.js'
import type { Called, Request } from './messages.js'
import { nameOfRoute } from './picture.js'
import type { Faker } from './valid-values.js'
import { Documents, isSchema } from './schema-view.js'
import { repeatInTime } from './time-limit.js'
import { type Drawn, valuesOf } from './values.js'

interface Task {
  name: string
  compiled: Compiled
  /** The JSON Schema to draw values from. It is `undefined` if the route has another kind of schema. */
  schema: unknown
  shared: Documents
  /**
   * The same context has an equal schema on an earlier route, as for a GET and its HEAD. The cache has one entry for
   * both, so this one gets fewer values.
   */
  isRepeat: boolean
}

/** The most values that one validator or serializer is called with. */
const MOST_VALUES = 20_000
const DEEPEST = 40
const LONGEST_WHOLE = 100
/**
 * fast-json-stringify names schemas with a process-wide counter, as in `__fjs_root_7`, and some errors quote the name.
 * See `schemaIdCounter` in https://github.com/fastify/fast-json-stringify/blob/v7.4.2/index.js
 */
const NUMBERED = /(?<=__fjs_[a-z]+_)\d+/g

/** Returns the results by a name such as `POST /orders > body validator`. With `focus`, it calls only those named. */
export async function callAll (apps: Insides[], focus: Request['focus']): Promise<Record<string, Called>> {
  if (focus && Object.keys(focus).length === 0) return {}
  const tasks = tasksOf(apps).filter(({ name }) => !focus || Object.hasOwn(focus, name))
  if (tasks.length === 0) return {}
  const { generateSync } = await import('json-schema-faker')
  // Many values make a serializer throw. Stack traces are not compared, so save the time to capture them.
  Reflect.set(Error, 'stackTraceLimit', 0)
  const results: Record<string, Called> = {}
  for (const task of tasks) results[task.name] = await call(task, generateSync as Faker, focus?.[task.name])
  return results
}

function tasksOf (apps: Insides[]): Task[] {
  const contexts = new Map<FastifyInstance, { shared: Documents, seen: Set<string> }>()
  return apps.flatMap((insides, i) => insides.routes().flatMap((route) => route.compiled.map((compiled) => {
    const { owner, compilers } = route
    if (!contexts.has(owner)) contexts.set(owner, { shared: sharedIn(owner), seen: new Set() })
    const { shared, seen } = contexts.get(owner)!
    const schema = jsonSchemaOf(compiled.schema)
    const key = (compiled.isSerializer ? '' : compiled.name) + textOf(schema)
    const hasOwnCompiler = Object.values(compilers).some(Boolean)
    const isRepeat = schema !== undefined && !hasOwnCompiler && seen.size === seen.add(key).size
    const name = `${apps.length > 1 ? `app ${i + 1} > ` : ''}${nameOfRoute(route)} > ${compiled.name}`
    return { name, compiled, schema, shared, isRepeat }
  })))
}

function sharedIn (app: FastifyInstance): Documents {
  return Object.entries(app.getSchemas()).reduce((all, [id, schema]) => all.add(schema, id), new Documents())
}

async function call ({ compiled, schema, shared, isRepeat }: Task, faker: Faker, shown?: number): Promise<Called> {
  const documents = new Documents(shared).add(schema)
  const values = valuesOf(schema, documents, faker)
  const called: Called = { checksums: [], gap: schema ? undefined : 'foreign' }
  const { checksums } = called

  /** Returns false after the last value. */
  function callNext (): boolean | Promise<boolean> {
    const { done, value: drawn } = values.next()
    if (done && documents.hasGaps) called.gap = 'reference'
    else if (!done && isRepeat && drawn.pointer) called.gap = 'repeat'
    else if (!done && checksums.length === MOST_VALUES) called.gap = 'large'
    else if (!done) return callWith(drawn)
    return false
  }
  function callWith (drawn: Drawn): true | Promise<true> {
    const value = checksums.length === shown ? describe(drawn) : undefined
    const keep = (result: string): true => {
      checksums.push(crc32(result))
      if (value !== undefined) called.shown = { value, result }
      return true
    }
    const answer = compiled.isSerializer ? serialize(compiled, drawn.value) : validate(compiled, drawn.value)
    return typeof answer === 'string' ? keep(answer) : answer.then(keep)
  }
  return await repeatInTime(callNext) ? called : { ...called, checksums: [...checksums], gap: 'silent' }
}

/** The schema as JSON Schema. For a library's schema, such as Zod's, it asks the Standard Schema interface. */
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
  const data = copyOf(value, name.startsWith('headers'))
  const request = { data }
  const result = (answer: unknown): string => {
    if (answer === false) return `invalid: ${textOf(Reflect.get(run, 'errors'))}`
    return `${answer === true ? 'valid' : textOf(answer)}, as ${textOf(request.data)}`
  }
  const failed = (error: unknown): string => `${thrown(error)} ${textOf(Object(error).errors)}`
  try {
    // Call an Ajv validator as Fastify does, with a parent through which it can coerce the root value. See
    // `validateParam` in https://github.com/fastify/fastify/blob/v5.12.10/lib/validation.js
    const answer = 'schemaEnv' in run ? run(data, { parentData: request, parentDataProperty: 'data' }) : run(data)
    return types.isPromise(answer) ? answer.then(result, failed) : result(answer)
  } catch (error) {
    return failed(error)
  }
}

/** A deep copy, for a validator to mutate. Header names are put in lower case, as Node gives them to Fastify. */
function copyOf (value: unknown, areHeaders = false): unknown {
  if (Array.isArray(value)) return value.map((each) => copyOf(each))
  if (!isSchema(value) || types.isDate(value)) return value
  const entries = Object.entries(value).map(([key, each]) => [areHeaders ? key.toLowerCase() : key, copyOf(each)])
  return Object.fromEntries(entries)
}

function describe ({ value, pointer, part }: Drawn): string {
  const whole = textOf(value)
  return whole.length > LONGEST_WHOLE && pointer ? `${textOf(part)} at ${pointer} of ${whole}` : whole
}

/**
 * Like JSON.stringify, but it also shows what JSON would lose: a BigInt, a Date, `undefined`, a function or an error.
 */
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
