// Generates schemas for Ajvs of the app's own, and changes their keywords, formats, options and shared schemas
// between boots. SEED and RUNS choose other and more schemas.
import fc from 'fast-check'
import t from 'tap'
import { withAjv } from './ajv-project.js'
import { Project } from '../project.js'

const seed = Number(process.env.SEED ?? 1)
const SCHEMAS = Number(process.env.RUNS ?? 60)
const BOOTS = 6

const key = fc.constantFrom('a', 'b')
const scalar = fc.constantFrom(null, true, 0, 1, 2, 7, '', '7', 'a', 'ab', '2020-02-03')
const { data } = fc.letrec((tie) => ({
  data: fc.oneof({ maxDepth: 3 }, scalar, fc.array(tie('data'), { maxLength: 2 }), fc.dictionary(key, tie('data')))
}))
const some = (fields) => fc.record(fields, { requiredKeys: Object.keys(fields).slice(0, 1) })

const schemaOf = (...references) => fc.letrec((tie) => ({
  any: fc.oneof(
    { maxDepth: 3 },
    some({ type: fc.constantFrom('string', 'integer', ['string', 'integer']), nullable: fc.constant(true) }),
    some({ format: fc.constantFrom('ours', 'date', 'absent'), pattern: fc.constant('^a'), minLength: fc.nat(2) }),
    fc.dictionary(fc.constantFrom('called', 'twin', 'compiled', 'coded', 'expanded', 'minimum'), fc.nat(2), {
      minKeys: 1, maxKeys: 1
    }),
    fc.record({ enum: fc.uniqueArray(data, { minLength: 1, maxLength: 2, selector: JSON.stringify }) }),
    fc.dictionary(fc.constantFrom('anyOf', 'allOf'), fc.array(tie('any'), { minLength: 2, maxLength: 3 }), {
      minKeys: 1, maxKeys: 1
    }),
    some({
      properties: fc.dictionary(key, tie('any'), { minKeys: 1 }),
      unevaluatedProperties: fc.constant(false),
      $id: fc.constantFrom('x', 'y')
    }),
    fc.record({ items: fc.oneof(tie('any'), fc.constant({ $ref: '#' })) }),
    ...references.map((ref) => fc.constant({ $ref: ref }))
  )
})).any

/** Each of these changes by itself between two boots. */
const FIELDS = {
  inner: schemaOf(),
  outer: schemaOf('inner').map((part) => ({ definitions: { part }, anyOf: [part, { $ref: 'inner' }] })),
  limit: fc.nat(2),
  format: fc.constantFrom('function', 'pattern', 'object', 'number', 'any'),
  twins: fc.boolean(),
  flags: fc.record({ errors: fc.boolean(), type: fc.constantFrom('string', 'number') }, { requiredKeys: [] }),
  options: fc.record({
    allErrors: fc.boolean(), coerceTypes: fc.boolean(), inlineRefs: fc.boolean(), verbose: fc.boolean()
  }, { requiredKeys: [] }),
  backwards: fc.boolean()
}
const cases = fc.sample(fc.record({
  schema: schemaOf('inner', 'outer', 'outer#/definitions/part', 'x'),
  values: fc.array(data, { minLength: 6, maxLength: 6 })
}), { seed, numRuns: SCHEMAS })
const changes = fc.sample(fc.record(FIELDS, { requiredKeys: [] }), { seed, numRuns: BOOTS })

const MAIN = `
  const { readFileSync } = require('node:fs')
  for (const draft of ['ajv', '2019', '2020']) {
    const setup = JSON.parse(readFileSync('setup.json'))
    const { cases, inner, outer, limit, format, twins, flags, options, backwards } = setup
    const Ajv = require('ajv/dist/' + draft)
    const logger = { log: console.log, warn: console.log, error: console.log }
    const ajv = new Ajv({ strict: 'log', strictSchema: false, logger, ...options })
    require('ajv-formats')(ajv)
    const long = (value) => String(value).length > limit
    ajv.addFormat('ours', {
      function: long, pattern: new RegExp('.{' + limit + '}'), object: { validate: long },
      number: { type: 'number', validate: long }, any: true
    }[format])
    const called = (least, value) => value >= least + limit
    ajv.addKeyword({ keyword: 'called', validate: called, metaSchema: { maximum: limit + 1 }, ...flags })
    ajv.addKeyword({ keyword: 'twin', validate: twins ? called : (most, value) => value <= most })
    ajv.addKeyword({ keyword: 'compiled', ...flags, compile: (least) => {
      console.log('compiling', least)
      return twins ? long : (value) => called(least, value)
    } })
    ajv.addKeyword({ keyword: 'coded', code: (cxt) => cxt.fail(Ajv._\`\${cxt.data} === \${limit}\`) })
    ajv.addKeyword({ keyword: 'expanded', macro: () => ({ not: { const: limit } }) })
    const attempt = (action) => {
      try {
        action()
      } catch (error) {
        console.log('threw', error.message)
      }
    }
    attempt(() => ajv.addSchema({ ...inner, $id: 'inner' }).addSchema({ ...outer, $id: 'outer' }))
    for (const { schema, values } of backwards ? cases.reverse() : cases) {
      attempt(() => {
        const validate = ajv.compile(schema)
        for (const value of values) console.log(validate(value) ? 'valid' : 'invalid', JSON.stringify(validate.errors))
      })
    }
    console.log(JSON.stringify([cases, inner, outer, Object.keys(ajv.refs)]))
  }`

t.test('generated schemas are compiled and answer as they do without the cache', async (t) => {
  const project = new Project(t, { ...withAjv, 'main.js': MAIN })
  const setup = { cases, ...fc.sample(fc.record(FIELDS), { seed, numRuns: 1 })[0] }
  for (const [i, change] of [{}, {}, ...changes].entries()) {
    // Other options change every key, which would hide a key that lacks something else.
    if (i < BOOTS) delete change.options
    project.write({ 'setup.json': Object.assign(setup, change) })
    const { stdout, hits, misses, app } = await project.agrees(`boot ${i}, with seed ${seed}: ${Object.keys(change)}`)
    t.equal(app.code, 0)
    for (const outcome of [/^valid /gm, /^invalid /gm]) t.ok(stdout.match(outcome).length > SCHEMAS / 2)
    if (i === 1) t.strictSame(misses, [], 'a warm boot compiles nothing that can be stored')
    if (i > 0 && i < BOOTS) t.ok(hits.schemas > SCHEMAS / 2)
  }
})
