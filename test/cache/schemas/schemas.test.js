import t from 'tap'
import { installed, Project } from '../project.js'

/** An app that prints its answer to each request. `setup` is code that has `app`. */
const app = (setup, requests, options = '{}') => `
  const app = require('fastify')(${options})
  const echo = async (request) => ({ got: request.body })
  ${setup}
  app.ready().then(async () => {
    for (const request of ${JSON.stringify(requests)}) {
      const { statusCode, body } = await app.inject({ method: 'POST', url: '/', ...request })
      console.log(statusCode, body)
    }
  }, (error) => console.log(error.code, error.message))`
const projectOf = (t, ...parts) => new Project(t, { ...installed('fastify'), 'main.js': app(...parts) })
const json = (payload) => ({ headers: { 'content-type': 'application/json' }, payload: JSON.stringify(payload) })

t.test('header schemas are lowercased, a whole body is coerced, and defaults are filled in', async (t) => {
  const project = projectOf(t, `
    const headers = { type: 'object', properties: { 'X-Tenant': { type: 'string', maxLength: 3 } } }
    app.post('/', { schema: { headers } }, echo)
    app.post('/number', { schema: { body: { type: 'number' } } }, echo)
    app.post('/default', { schema: { body: { type: 'object', properties: { n: { default: [1] } } } } }, (request) => {
      request.body.n.push(2)
      return echo(request)
    })`, [
    { headers: { 'x-tenant': 'long' } }, { url: '/number', ...json('7') },
    { url: '/default', ...json({}) }, { url: '/default', ...json({}) }
  ])
  const { stdout, hits } = await project.agreesTwice()
  t.match(stdout, /^400 .*x-tenant must NOT have more than 3.*\n200 {"got":7}(\n200 {"got":{"n":\[1,2]}}){2}$/)
  t.equal(hits.schemas, 3)
})

t.test('a changed shared schema, Ajv option or serializer option takes effect', async (t) => {
  const setup = (name) => `
    app.addSchema({ $id: 'item', type: 'object', properties: { ${name}: { type: 'integer' } } })
    app.post('/', { schema: { body: { $ref: 'item#' }, response: { 200: { $ref: 'item#' } } } }, async (request) => (
      { a: request.body.a + 0.5, b: request.body.b + 0.5 }
    ))`
  const requests = [json({ a: '1', b: '2' })]
  const project = projectOf(t, setup('a'), requests)
  t.equal((await project.agreesTwice()).stdout, '200 {"a":1}')
  for (const [options, expected] of [
    ['{}', '200 {"b":2}'],
    ['{ serializerOpts: { rounding: "ceil" } }', '200 {"b":3}'],
    ['{ ajv: { customOptions: { coerceTypes: false } } }', /^400 .*body\/b must be integer/]
  ]) {
    project.write({ 'main.js': app(setup('b'), requests, options) })
    t.match((await project.run()).stdout, expected, options)
  }
})

t.test('two contexts give one id to different schemas', async (t) => {
  const project = projectOf(t, `
    for (const type of ['integer', 'string']) {
      app.register(async (app) => {
        app.addSchema({ $id: 'value', type })
        app.post('/' + type, { schema: { body: { $ref: 'value#' } } }, echo)
      })
    }`, [{ url: '/integer', ...json('7') }, { url: '/string', ...json(7) }])
  t.equal((await project.agreesTwice()).stdout, '200 {"got":7}\n200 {"got":"7"}')
})

t.test('a wrong schema fails the boot, also beside stored ones', async (t) => {
  const good = 'app.post("/", { schema: { body: { type: "number" } } }, echo)\n'
  const project = projectOf(t, good, [])
  await project.run()
  for (const [wrong, code] of [
    ['app.put("/", { schema: { body: { type: "nmber" } } }, echo)', 'FST_ERR_SCH_VALIDATION_BUILD'],
    ['app.put("/", { schema: { response: { 200: { $ref: "gone#" } } } }, echo)', 'FST_ERR_SCH_SERIALIZATION_BUILD'],
    ['app.addSchema({ $id: "unused", type: "nmber" })', 'schema is invalid']
  ]) {
    project.write({ 'main.js': app(good + wrong, []) })
    t.match((await project.agreesTwice()).stdout, code, wrong)
  }
})

t.test('Ajv\'s warnings are printed on every boot', async (t) => {
  const project = projectOf(t, 'app.post("/", { schema: { body: { minimum: 1 } } }, echo)', [])
  t.match(await project.agreesTwice(), { app: { stderr: /strict mode: missing type/ }, hits: { schemas: 1 } })
})

t.test('an app\'s own compilers and keywords still run', async (t) => {
  const route = 'app.post("/", { schema: { body: { type: "number", even: true }, response: { 200: {} } } }, echo)'
  const even = '{ keyword: "even", validate: (_, n) => n % 2 === 0 }'
  const validator = '() => (n) => n % 2 === 0 || { error: new Error("odd") }'
  for (const [setup, options, stored] of [
    [route, `{ ajv: { customOptions: { keywords: [${even}] } } }`, 2],
    [route, `{ ajv: { plugins: [(ajv) => ajv.addKeyword(${even})] } }`, 2],
    [route, `{ schemaController: { compilersFactory: { buildValidator: () => ${validator} } } }`, 1],
    [`app.register(async (app) => { app.setValidatorCompiler(${validator}); ${route} })`, '{}', 1]
  ]) {
    const { stdout, hits } = await projectOf(t, setup, [json(1), json(2)], options).agreesTwice()
    t.match([stdout, hits.schemas], [/^400 .*\n200 {"got":2}$/, stored], options)
  }
})

t.test('a long enum that the app changes, $async, and an object that a schema holds twice', async (t) => {
  const project = projectOf(t, `
    const allowed = Array.from({ length: 200 }, (_, i) => i)
    app.post('/', { schema: { body: { enum: allowed } } }, echo)
    app.addHook('onReady', async () => void allowed.pop())
    app.post('/async', { schema: { body: { $async: true, type: 'number' } } }, async (request) => (
      request.getValidationFunction('body').$async
    ))
    const object = (properties) => ({ type: 'object', properties })
    const either = () => object({ v: { anyOf: [{ type: 'string' }, { type: 'null' }] } })
    const one = either()
    app.post('/twice', { schema: { response: { 200: object({ a: one, b: one }) } } }, echo)
    app.post('/two', { schema: { response: { 200: object({ a: either(), b: either() }) } } }, () => ({ b: { v: {} } }))
  `, [json(199), { url: '/async', ...json(1) }, { url: '/two' }])
  t.match((await project.agreesTwice()).stdout, /^400 .*allowed values.*\n200 true\n500 .*properties\/b\/properties\/v/)
})

t.test('a route\'s first request loads no module', async (t) => {
  const project = projectOf(t, `
    const item = { anyOf: [{ type: 'string', minLength: 2, format: 'email' }, { const: [1] }] }
    app.post('/', { schema: { body: item, response: { 200: item } } }, async (request) => request.body)
    app.addHook('onRequest', async () => {
      module.constructor._load = (name) => console.log('loading', name)
    })`, [json('a@b.example')])
  t.equal((await project.agreesTwice()).stdout, '200 a@b.example')
})
