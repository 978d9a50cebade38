// Generates schemas and values, and compares what Ajv and fast-json-stringify answer with the cache and without.
// SEED and RUNS choose other and more schemas.
import fc from 'fast-check'

const seed = Number(process.env.SEED ?? 1)

const key = fc.constantFrom('a', 'b', 'c')
const some = (fields) => fc.record(fields, { requiredKeys: Object.keys(fields).slice(0, 1) })
const few = (arbitrary) => fc.array(arbitrary, { minLength: 1, maxLength: 3 })

/** A string that starts with `@` stands for what JSON lacks. The app turns it into that. */
const SPECIAL = ['@date', '@toJSON', '@bigint', '@undefined']
const scalar = fc.constantFrom(null, true, 0, 7, 2.5, '', '7', 'x"\n', '2020-02-03', ...SPECIAL)
const { data } = fc.letrec((tie) => ({
  data: fc.oneof({ maxDepth: 2 }, scalar, fc.array(tie('data'), { maxLength: 2 }), fc.dictionary(key, tie('data')))
}))

const schemaOf = (...references) => fc.letrec((tie) => ({
  any: fc.oneof(
    { maxDepth: 3 },
    some({
      type: fc.constantFrom('string', ['string', 'null']),
      format: fc.constantFrom('date-time', 'date'),
      description: fc.constant('@undefined')
    }),
    some({ type: fc.constantFrom('integer', 'number', 'boolean', 'null', 'object'), default: fc.constant(1) }),
    some({ enum: fc.constantFrom([7, '7'], ['', null], ['@masked', 7], ['@masked', '7']) }),
    some({ type: fc.constant('array'), items: fc.oneof(tie('any'), few(tie('any'))) }),
    ...['anyOf', 'oneOf'].map((name) => fc.record({ [name]: few(tie('any')) })),
    fc.record({ allOf: few(tie('object')) }),
    fc.record({ type: fc.constant('object'), if: tie('object'), then: tie('object'), else: tie('object') }),
    tie('object'),
    ...references.map((id) => fc.constant({ $ref: `${id}#` }))
  ),
  object: fc.record({
    type: fc.constant('object'),
    properties: fc.dictionary(key, tie('any'), { minKeys: 1, maxKeys: 2 }),
    required: fc.constant(['a']),
    additionalProperties: fc.oneof(fc.boolean(), tie('any'))
  }, { requiredKeys: ['type', 'properties'] })
})).any

/** Each of these has had a wrong answer from a store. */
const KNOWN = [
  { anyOf: [{ type: 'string' }, { type: 'null' }] },
  { anyOf: [{ type: 'string' }, { type: 'object' }] },
  { enum: ['@masked', 7] },
  { enum: ['@masked', '7'] }
]

const MAIN = `
  const Ajv = require('ajv').default
  const build = require('fast-json-stringify')
  const { shared, cases } = require('./setup.json')
  const MADE = {
    '@date': () => new Date(86400000), '@toJSON': () => ({ toJSON: () => 'own' }),
    '@bigint': () => 7n, '@undefined': () => {}
  }
  function revive (value) {
    if (Object.hasOwn(MADE, value)) return MADE[value]()
    if (typeof value !== 'object' || !value) return value
    if (value[0] === '@masked') return Object.assign(value.slice(1), { toJSON: () => 'masked' })
    if (Array.isArray(value)) return value.map(revive)
    return Object.fromEntries(Object.entries(value).map(([k, v]) => [k, revive(v)]))
  }
  const shown = (value) => require('node:util').inspect(value, { depth: null, breakLength: Infinity, compact: true })
  const attempt = (run) => { try { return run() } catch (error) { return 'throws ' + error.message } }
  // fast-json-stringify numbers schemas through the whole process.
  const say = (...words) => console.log(words.join(' ').replace(/(__fjs_[a-z]+_)\\d+/g, '$1'))

  const options = { strict: false, logger: false }
  const ajv = new Ajv({ ...options, coerceTypes: 'array', useDefaults: true, removeAdditional: true })
  ajv.addSchema(revive(shared), 'shared')
  for (const [i, { schema, values, more }] of cases.entries()) {
    const validate = attempt(() => ajv.compile(revive(schema)))
    const given = revive(schema)
    const serialize = attempt(() => build(given, { ...more, ajv: options, schema: { shared: revive(shared) } }))
    for (const made of [validate, serialize]) if (typeof made === 'string') say(i, made)
    say(i, 'leaves', shown(given))
    for (const value of values) {
      const data = revive(value)
      if (validate.call) say(i, attempt(() => validate(data) ? 'valid' : 'invalid'), shown([data, validate.errors]))
      if (serialize.call) say(i, attempt(() => 'gives ' + serialize(revive(value))))
    }
  }`

/** `project` has both libraries installed. */
export async function agreesOnSchemas (t, project, usualCount) {
  const count = Number(process.env.RUNS ?? usualCount)
  const everywhere = (value) => [value, [value], { a: value, b: value, c: value }]
  const always = [7, '7', ...SPECIAL.flatMap(everywhere)]
  const cases = fc.sample(fc.record({
    schema: schemaOf('shared'),
    values: fc.array(data, { minLength: 6, maxLength: 6 }).map((values) => [...values, ...always]),
    more: fc.constantFrom({}, {}, { rounding: 'ceil' }, { compileValidators: true })
  }), { seed, numRuns: count })
  const [shared] = fc.sample(schemaOf(), { seed, numRuns: 1 })
  const known = KNOWN.map((schema) => ({ schema, values: always }))
  project.write({ 'main.js': MAIN, 'setup.json': { shared, cases: [...known, ...cases] } })

  const linesOf = ({ app }) => [app.code, app.stderr, ...app.stdout.split('\n')]
  const [plain, first] = await Promise.all([project.run({ cached: false }), project.run()])
  const warm = await project.run()
  t.strictSame(linesOf(first), linesOf(plain), `a first boot, with seed ${seed}`)
  t.strictSame(linesOf(warm), linesOf(plain), 'a warm boot')
  t.equal(plain.app.code, 0)
  for (const outcome of [/ valid /g, / invalid /g, / gives /g, / throws /g]) {
    t.ok(plain.stdout.match(outcome).length > count, `many are${outcome.source}`)
  }
  t.match(plain.stdout, '\n0 gives "1970-01-02T00:00:00.000Z"\n')
  t.ok(warm.hits.schemas > count, 'they come from the store')
  return warm
}
