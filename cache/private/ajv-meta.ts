// Ajv checks each schema with the function of a meta-schema. Where that function's answer follows from its keys,
// a schema that has passed need not be checked again, and the function need not even be evaluated.
// Read in `validateSchema` and `_compileMetaSchema` of Ajv's lib/core.ts.
import { digest } from '../digest.js'
import type { Entries } from '../schemas/entries.js'
import { shapeOf } from '../schemas/shape.js'
import type { SchemaCxt, SchemaEnv, Validate } from './ajv-types.js'

/** The parts of meta-schemas that change nothing and call no function of the app, but only each other. */
const pure = new WeakMap<SchemaEnv, { key: string, callees: SchemaEnv[] }>()
const fingerprints = new WeakMap<Validate, string>()

/** For a function that calls no format and no keyword. */
export function notePure ({ schemaEnv: env, opts }: SchemaCxt, key: string, callees: SchemaEnv[]): void {
  const acts = opts.useDefaults || opts.coerceTypes || opts.removeAdditional || opts.$comment
    || (opts.$data && opts.validateFormats)
  if (!acts && !env.$async) pure.set(env, { key, callees })
}

/** The same for two functions only if they give the same answers. */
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

/** Calls `run` for `validate`, unless the schema has passed it before. */
export function checkOnce (validate: Validate, schema: unknown, entries: Entries, run: () => unknown): unknown {
  const fingerprint = entries.areOpen && fingerprintOf(validate)
  const shape = fingerprint && shapeOf(schema)
  if (!shape) return run()
  validate.errors = null
  return entries.passes(digest(fingerprint + shape), run as () => boolean)
}
