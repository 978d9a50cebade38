// Skips Ajv's check of a schema against its meta-schema, if that schema has passed before. The meta-schema's validator
// then need not even be evaluated. That is sound only if the validator is pure, so that its cache keys determine its
// answer. See `validateSchema` and `_compileMetaSchema` in
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/core.ts
import { digest } from '../digest.js'
import type { Entries } from '../schemas/entries.js'
import { shapeOf } from '../schemas/shape.js'
import type { SchemaCxt, SchemaEnv, Validate } from './ajv-types.js'

/** The pure parts of meta-schemas: they change no data, and call only each other, never a function of the app. */
const pure = new WeakMap<SchemaEnv, { key: string, callees: SchemaEnv[] }>()
const fingerprints = new WeakMap<Validate, string>()

/** Notes a meta-schema's function that calls no format or keyword as pure, unless an option gives it side effects. */
export function notePure ({ schemaEnv: env, opts }: SchemaCxt, key: string, callees: SchemaEnv[]): void {
  const acts = opts.useDefaults || opts.coerceTypes || opts.removeAdditional || opts.$comment
    || (opts.$data && opts.validateFormats)
  if (!acts && !env.$async) pure.set(env, { key, callees })
}

/** A digest that two validators share only if they give the same answers. `undefined` if it is not pure. */
export function fingerprintOf (validate: Validate): string | undefined {
  if (fingerprints.has(validate)) return fingerprints.get(validate)
  const parts = [validate.schemaEnv!]
  let text = ''
  for (const part of parts) {
    const known = pure.get(part)
    if (!known) return undefined
    for (const callee of known.callees) if (!parts.includes(callee)) parts.push(callee)
    text += known.key + known.callees.map((callee) => parts.indexOf(callee)).join()
  }
  fingerprints.set(validate, digest(text))
  return fingerprints.get(validate)
}

/** Checks a schema against the meta-schema `validate` by calling `run`, unless it has passed before. */
export function checkOnce (validate: Validate, schema: unknown, entries: Entries, run: () => unknown): unknown {
  const fingerprint = entries.areOpen && fingerprintOf(validate)
  const shape = fingerprint && shapeOf(schema)
  if (!shape) return run()
  validate.errors = null
  return entries.passes(digest(fingerprint + shape), run as () => boolean)
}
