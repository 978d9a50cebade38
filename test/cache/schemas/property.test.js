// Generates routes with schemas, and payloads for them, and changes schemas, plugins and options between boots.
// SEED and RUNS choose other and more routes.
import fc from 'fast-check'
import t from 'tap'
import { installed, Project } from '../project.js'

const seed = Number(process.env.SEED ?? 1)
const ROUTES = Number(process.env.RUNS ?? 40)

const key = fc.constantFrom('a', 'b', 'C')
const scalar = fc.constantFrom(null, true, 0, 7, 2.5, -1, '', '7', 'true', 'x"\n', 'a@b.example', '2020-02-30')
const some = (fields) => fc.record(fields, { requiredKeys: ['type'].filter((name) => name in fields) })
const few = (arbitrary) => fc.array(arbitrary, { minLength: 1, maxLength: 2 })

const schemas = (...references) => fc.letrec((tie) => ({
  any: fc.oneof(
    { maxDepth: 3 },
    some({ type: fc.constant('string'), minLength: fc.nat(2), default: fc.constant('d'), nullable: fc.constant(true) }),
    some({ type: fc.constant('string'), format: fc.constantFrom('email', 'date'), pattern: fc.constant('^[a2]') }),
    some({ type: fc.constantFrom('integer', 'number'), minimum: fc.nat(3), default: fc.nat(9) }),
    some({ type: fc.constant('number'), above: fc.nat(3) }),
    some({ type: fc.constantFrom('boolean', ['null', 'string'], ['string', 'null'], ['integer', 'null']) }),
    fc.record({ enum: fc.uniqueArray(scalar, { minLength: 1, maxLength: 3 }) }),
    some({ type: fc.constant('array'), items: tie('any'), uniqueItems: fc.boolean() }),
    fc.constantFrom('anyOf', 'oneOf').chain((name) => fc.record({ [name]: few(tie('any')) })),
    tie('object'),
    ...references.map((id) => fc.constant({ $ref: `${id}#` }))
  ),
  object: fc.record({
    type: fc.constant('object'),
    properties: fc.dictionary(key, tie('any'), { minKeys: 1 }),
    required: fc.constantFrom([], [], [], ['a'], ['C']),
    additionalProperties: fc.boolean()
  }, { requiredKeys: ['properties'] })
}))
const { any, object } = schemas('inner', 'outer')
const { data } = fc.letrec((tie) => ({
  data: fc.oneof({ maxDepth: 2 }, scalar, fc.array(tie('data'), { maxLength: 2 }), fc.dictionary(key, tie('data')))
}))
const words = fc.dictionary(key, fc.constantFrom('7', 'true', 'x', '2020-02-03'), { maxKeys: 1 })

const route = fc.record({
  // One part of the request, since few payloads would pass the schemas of all three.
  schema: fc.constantFrom({ body: any }, { body: object }, { querystring: object }, { headers: object })
    .chain((part) => fc.record({ ...part, response: fc.record({ 200: any }) })),
  requests: fc.array(fc.record({ body: data, query: words, headers: words }), { minLength: 6, maxLength: 6 })
})
const shared = fc.record({ inner: schemas().object, outer: schemas('inner').object })
const routes = fc.sample(route, { seed, numRuns: 2 * ROUTES })
const [first, second] = fc.sample(shared, { seed, numRuns: 2 })

const FILES = {
  ...installed('fastify'),
  'main.js': `
    const { options, shared, routes, margin } = require('./setup.json')
    const above = { keyword: 'above', validate: (least, value) => value > least + margin }
    options.ajv.plugins = [(ajv) => ajv.addKeyword(above)]
    options.ajv.onCreate = (ajv) => margin > 0 && ajv.addFormat('email', (text) => text.length < margin)
    const app = require('fastify')(options)
    for (const $id in shared) app.addSchema({ $id, ...shared[$id] })
    routes.forEach(({ schema }, i) => app.post('/' + i, { schema, attachValidation: true }, async (request, reply) => {
      const { body, query, headers, validationError: error } = request
      console.log(error ? 'invalid' : 'valid', JSON.stringify([body, query, headers, error?.message, error]))
      return reply.type('application/json').send(reply.serialize(body))
    }))
    app.ready().then(async () => {
      for (const [i, { requests }] of routes.entries()) {
        for (const { body, query, headers } of requests) {
          const response = await app.inject({
            method: 'POST', url: '/' + i, query, payload: JSON.stringify(body),
            headers: { ...headers, 'content-type': 'application/json' }
          })
          // fast-json-stringify numbers the schemas that it merges, through the whole process.
          console.log(response.statusCode, response.body.replace(/__fjs_merged_\\d+/g, ''))
        }
      }
      console.log(JSON.stringify([app.getSchemas(), routes]))
    })`
}

// Without this, Ajv refuses a default in a branch, and warns of much else.
const LENIENT = { strict: false }
const options = (ajv, serializer) => ({
  ajv: { customOptions: { ...LENIENT, ...ajv } },
  serializerOpts: { ajv: LENIENT, ...serializer }
})
const setup = { options: options(), shared: first, routes: routes.slice(0, ROUTES), margin: 0 }
const CHANGES = {
  'a first boot': {},
  'a warm boot': {},
  'half the routes are others': { routes: routes.slice(ROUTES / 2, -ROUTES / 2) },
  'a shared schema that another refers to has changed': { shared: { ...first, inner: second.inner } },
  'a plugin\'s keyword and a format have changed': { margin: 5 },
  'options have changed': { options: options({ allErrors: true, coerceTypes: false }, { rounding: 'ceil' }) }
}

t.test('generated routes answer as they do without the cache', async (t) => {
  const project = new Project(t, FILES)
  for (const [name, change] of Object.entries(CHANGES)) {
    project.write({ 'setup.json': Object.assign(setup, change) })
    const { stdout, hits, misses, app } = await project.agrees(`${name}, with seed ${seed}`)
    t.equal(app.code, 0)
    for (const outcome of [/^valid /gm, /^invalid /gm, /^200 /gm]) t.ok(stdout.match(outcome).length > ROUTES / 2)
    if (name !== 'a warm boot') continue
    t.strictSame(misses, [], 'every schema comes from the store')
    t.ok(hits.schemas >= 2 * ROUTES)
  }
})
