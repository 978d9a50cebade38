// What `verify` takes for a difference, and what it leaves out.
import t from 'tap'
import { differencesIn, projectOf, verify } from './project.js'

t.setTimeout(600_000)

const post = (schema) => `app.post('/', { schema: ${schema} }, ok)`

async function finds (t, body, expected) {
  const { code, stdout, stderr } = await verify(projectOf(t, body))
  t.strictSame([code, stderr, differencesIn(stdout)], [Object.keys(expected).length > 0 ? 1 : 0, '', expected])
  return stdout
}

t.test('routes and their options', (t) => finds(t, `
  app.post('/guarded', { onRequest: fast ? [] : [deny] }, ok)
  app.post(fast ? '/new' : '/old', ok)
  app.post('/limited', { bodyLimit: fast ? 2 : 1, config: { rateLimit: { max: fast ? 100 : 1 } } }, ok)
  app.post('/versioned', { constraints: { version: fast ? '2.0.0' : '1.0.0' } }, ok)
  app.post('/handled', fast ? deny : ok)`, {
  'POST /guarded > onRequest hooks': ['deny', 'none'],
  'POST /old': ['a route', 'none'],
  'POST /new': ['none', 'a route'],
  'POST /limited > bodyLimit': ['1', '2'],
  'POST /limited > config > rateLimit > max': ['1', '100'],
  'POST /versioned (version 1.0.0)': ['a route', 'none'],
  'POST /versioned (version 2.0.0)': ['none', 'a route'],
  'POST /handled > handler > #1 ok': ['ok', 'deny']
}))

t.test('the function that makes request ids', (t) => finds(t, 'app.post("/", ok).setGenReqId(fast ? ok : deny)', {
  genReqId: ['deny', 'ok']
}))

t.test('the order of hooks, also of those with one name or one source', async (t) => {
  const { code, stdout } = await verify(projectOf(t, `
    const order = (...hooks) => fast ? hooks.reverse() : hooks
    const needs = (role) => async function check (request) { request.log.info(role) }
    async function has (role) {}
    app.post('/named', { preHandler: order(ok, deny) }, ok)
    app.post('/closure', { preHandler: order(needs('user'), needs('admin')) }, ok)
    app.post('/bound', { preHandler: order(has.bind(null, 'a'), has.bind(null, 'b')) }, ok)
    app.post('/line', { preHandler: order(async () => {}, async () => {}) }, ok)
    for (const hook of order(async function one () {}, async function two () {})) {
      app.addHook('onReady', hook).addHook('onClose', hook)
    }`))
  const found = differencesIn(stdout)
  t.equal(code, 1)
  t.strictSame(found['POST /named > preHandler hooks'], ['ok, deny', 'deny, ok'])
  t.strictSame(found['POST /closure > preHandler hooks > #1 check > closure > role'], ['"user"', '"admin"'])
  t.strictSame(found['POST /bound > preHandler hooks > #1 has > bound to > #2'], ['"a"', '"b"'])
  t.ok(found['POST /line > preHandler hooks > #1 anonymous > column'])
  t.strictSame(found['onReady hooks'], ['one, two', 'two, one'])
  t.match(found['onClose hooks'], [/^one, two/, /^two, one/])
})

t.test('schemas', (t) => finds(t, `
  app.addSchema({ $id: 'user', type: 'object', required: fast ? [] : ['name'] })
  const properties = fast ? { b: {}, a: {} } : { a: {}, b: {} }
  ${post('{ body: { const: fast ? "1" : 1 }, response: { 200: { type: "object", properties } } }')}`, {
  'shared schemas > user > required': ['"name"', 'none'],
  'POST / > schema > body > const': ['1', '"1"'],
  'POST / > schema > response > 200 > properties > (order)': ['a, b', 'b, a']
}))

t.test('decorators, parsers and handlers of a context, and a second app', (t) => finds(t, `
  app.register(async function api (app) {
    app.decorate('config', { strict: !fast, secret: fast ? 'one' : 'two', url: 'pg://me:hidden@' + fast })
    app.decorate('lazy', { getter () { console.error('a getter ran') } })
    app.decorate('trapped', new Proxy({}, { ownKeys () { console.error('a trap ran') } }))
    app.decorateRequest('user', fast ? null : '')
    if (!fast) app.decorateReply('deny', deny).addContentTypeParser('text/csv', ok)
  })
  app.register(async function other (app) {
    app.setNotFoundHandler(fast ? ok : deny)
    app.register(async function inner (app) { app.setErrorHandler(fast ? ok : deny) })
  }, { prefix: '/v1' })
  Fastify().post('/', { onRequest: fast ? [] : deny }, ok)`, {
  'app 1 > plugins > api > decorators > config > strict': ['true', 'false'],
  'app 1 > plugins > api > decorators > config > secret': Array(2).fill('a string that is not shown'),
  'app 1 > plugins > api > decorators > config > url': ['"pg://me:…@false"', '"pg://me:…@true"'],
  'app 1 > plugins > api > request decorators > user': ['""', 'null'],
  'app 1 > plugins > api > reply decorators > deny': ['deny', 'none'],
  'app 1 > plugins > api > content-type parsers > text/csv': ['an object', 'none'],
  'app 1 > plugins > api > content-type parsers > order': [
    '"text/csv", "application/json", "text/plain"', '"application/json", "text/plain"'
  ],
  'app 1 > not-found handler of /v1/* > handler > #1 deny': ['deny', 'ok'],
  'app 1 > plugins > other at /v1 > plugins > inner at /v1 > error handlers > #1 deny': ['deny', 'ok'],
  'app 2 > POST / > onRequest hooks': ['deny', 'none']
}))

const VARYING = `const { randomBytes, randomUUID } = require('node:crypto')
  const stamp = new Date().toISOString()
  app.decorate('started', { at: new Date(), pid: process.pid, salt: randomBytes(48).toString('base64') })
  app.decorate('environment', { ...process.env })`

t.test('what differs between any two boots is left out, and named', async (t) => {
  const stdout = await finds(t, `${VARYING}
    app.addSchema({ $id: randomUUID(), type: 'string' })
    app.post('/hook/' + randomUUID(), ok)
    ${post('{ description: "Built at " + stamp, body: { default: Math.floor(Date.now() / 1000) } }')}`, {})
  for (const place of ['POST / > schema > description', 'decorators > started > pid', /POST \/hook\/\S+ > \(name\)/]) {
    t.match(stdout.split('Left out')[1], place)
  }
})

t.test('it hides nothing beside it: in one schema, in one string or under a random name', async (t) => {
  const { code, stdout } = await verify(projectOf(t, `${VARYING}
    app.post('/hook/' + randomUUID(), { onRequest: fast ? [] : deny }, ok)
    ${post('{ title: stamp, summary: stamp + (fast ? " open" : " shut"), body: { maxLength: fast ? 9 : 1 } }')}`))
  t.equal(code, 1)
  t.strictSame(Object.keys(differencesIn(stdout)).map((place) => place.replace(/[\da-f-]{36}/, 'ID')).sort(), [
    'POST / > schema > body > maxLength', 'POST / > schema > summary', 'POST /hook/ID > onRequest hooks'
  ])
})

t.test('a variable that a callback assigns to is state, and is not compared', (t) => finds(t, `
  app.register(async (app) => {
    let sample, settled
    const measure = () => { sample = fast }
    measure()
    settled = fast
    app.post('/', async function show () { return [sample, settled] })
  })`, { 'POST / > handler > #1 show > closure > settled': ['false', 'true'] }))

t.test('a clock that ticks once during the three boots is no difference, wherever it does', async (t) => {
  for (const tick of [1, 2]) {
    await finds(t, `const fs = require('node:fs')
      fs.appendFileSync('boots', '.')
      const day = fs.readFileSync('boots').length > ${tick} ? '2031-01-01' : '2030-12-31'
      app.post('/' + day, { schema: { description: 'As of ' + day } }, ok)`, {})
  }
})

t.test('the app\'s text cannot steer the terminal', async (t) => {
  const stdout = await finds(t, 'app.decorate("a\\x1b[2J", fast ? "\\x1b[31m" : "\\n").post("/", ok)', {
    'decorators > a\\u001b[2J': ['"\\n"', '"\\u001b[31m"']
  })
  t.notMatch(stdout, '\x1b')
})
