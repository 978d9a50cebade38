// Schemas in the conditions that real services give them.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { saidOfSchemas, withAjv } from './ajv-project.js'
import { cachesImports, installed, Project } from '../project.js'

const projectOf = (t, main, files) => new Project(t, { ...installed('fastify'), 'main.js': main, ...files })

const ROUTE = `
  const item = { type: 'object', properties: { n: { anyOf: [{ type: 'integer' }, { type: 'null' }] } } }
  app.post('/', { schema: { body: item, response: { 200: item } } }, async (request) => request.body)`
const ASK = `app.inject({ method: 'POST', url: '/', payload: { n: '1', other: 2 } })
  .then(({ body }) => console.log(body), (error) => console.log(error.message))`
const service = (options = '', setup = '') => `const app = require('fastify')(${options})\n${setup}${ROUTE}\n${ASK}`

/** `routes(app, from, count)` adds routes whose schemas all differ. */
const MANY = `
  const object = (name) => ({
    type: 'object',
    properties: Object.fromEntries(Array.from({ length: 12 }, (_, i) => [name + i, { type: 'string', maxLength: 9 }]))
  })
  function routes (app, from, count) {
    for (let i = from; i < from + count; i++) {
      app.post('/' + i, { schema: { body: object('a' + i), response: { 200: object('b' + i) } } }, () => ({}))
    }
    return app
  }
  async function heap () {
    for (let i = 0; i < 3; i++) await new Promise(setImmediate).then(() => gc())
    return process.memoryUsage().heapUsed
  }`
// V8 keeps the sources that it has compiled for a number of collections.
const MEASURING = { flags: ['--expose-gc', '--no-compilation-cache'] }
async function heaps (project) {
  const runs = [project.run({ ...MEASURING, cached: false }), project.run(MEASURING)]
  return (await Promise.all(runs)).map(({ stdout }) => Number(stdout))
}

t.test('a first boot ends with no more heap than a plain one', async (t) => {
  const [plain, cached] = await heaps(projectOf(t, `${MANY}
    globalThis.app = routes(require('fastify')(), 0, 500)
    app.ready().then(heap).then(console.log)`))
  t.ok(cached < 1.1 * plain, `${cached} against ${plain}`)
})

t.test('apps that have been closed leave only their keys', async (t) => {
  const [plain, cached] = await heaps(projectOf(t, `${MANY}
    async function round (from) {
      for (let i = from; i < from + 30; i++) await (await routes(require('fastify')(), 5 * i, 5).ready()).close()
      return heap()
    }
    round(0).then(async (before) => console.log((await round(30) - before) / 30))`))
  // The keys take about 15 kB, V8's own comings and goings up to 10 kB, and an app that is kept whole some 400 kB.
  t.ok(cached < plain + 60_000, `${cached} bytes for each, against ${plain}`)
})

t.test('a store that was filled without a hook on require hits under one', async (t) => {
  const project = projectOf(t, service(), {
    ...installed('require-in-the-middle', 'pirates'),
    'patch.js': '',
    'tracer.js': `
      new (require('require-in-the-middle').Hook)(null, { internals: true }, (exports) => {
        require('./patch.js')
        return exports
      })
      require('pirates').addHook((source) => source, { ignoreNodeModules: false })`
  })
  const { hits } = await project.agreesTwice()
  for (const place of ['before', 'flags']) {
    const traced = await project.agrees(place, { [place]: ['--require', './tracer.js'], preload: '--require' })
    t.strictSame([traced.hits.schemas, saidOfSchemas(traced)], [hits.schemas, []])
  }
})

t.test('compileValidators still compiles during the boot, and fails it', async (t) => {
  for (const compileValidators of [false, true]) {
    const options = `{ serializerOpts: { compileValidators: ${compileValidators} } }`
    const project = projectOf(t, service(options))
    const warm = await project.agreesTwice()
    t.strictSame([warm.stdout, saidOfSchemas(warm)], ['{"n":1}', []])
    t.ok(warm.hits.schemas > 2, 'the serializer\'s own validators are stored too')
    project.write({
      'main.js': service(options, `
        const wrong = { anyOf: [{ type: 'string', nullable: false, not: { nullable: true } }, { type: 'null' }] }
        app.get('/', { schema: { response: { 200: wrong } } }, () => '')`)
    })
    t.match((await project.agreesTwice()).stdout, compileValidators ? '"nullable" cannot be used' : '{"n":1}')
  }
})

t.test('the boot\'s time in a shared schema that no route uses causes no miss and no write', async (t) => {
  for (const time of ['Date.now()', 'new Date()']) {
    const project = projectOf(t, service('', `app.addSchema({ $id: 'build', examples: [${time}] })`))
    await project.run()
    const before = project.packs.map((pack) => readFileSync(pack))
    const warm = await project.agrees(time)
    t.strictSame([warm.hits.schemas > 1, saidOfSchemas(warm)], [true, []])
    t.ok(project.packs.every((pack, i) => readFileSync(pack).equals(before[i])))
  }
})

t.test('an app with its own compilers loads neither Ajv nor fast-json-stringify', async (t) => {
  const compilers = '{ buildValidator: () => () => () => true, buildSerializer: () => () => JSON.stringify }'
  const project = projectOf(t, `${service(`{ schemaController: { compilersFactory: ${compilers} } }`)}
    .then(() => console.log(Object.keys(require.cache).filter((file) => /ajv|stringify.index/.test(file))))`)
  t.equal((await project.agreesTwice()).stdout, '{"n":"1","other":2}\n[]')
})

t.test('an Ajv in an app\'s own compiler is cached, until the app is ready', async (t) => {
  const project = projectOf(t, `${service('', `
    const ajv = new (require('ajv/dist/2020'))({ coerceTypes: true })
    app.setValidatorCompiler(({ schema }) => ajv.compile(schema)).setSerializerCompiler(() => JSON.stringify)`)}
    .then(() => console.log(ajv.validate({ const: process.pid }, 0)))`, withAjv)
  const warm = await project.agreesTwice()
  t.strictSame([warm.stdout, warm.hits.schemas, saidOfSchemas(warm)], ['{"n":1,"other":2}\nfalse', 1, []])
})

t.test('compilers that loaded before the cache', async (t) => {
  const project = projectOf(t, service(), { 'early.js': 'require("fastify")()' })
  const warm = await project.agreesTwice({ before: ['--require', './early.js'] })
  t.strictSame([warm.hits.schemas > 2, saidOfSchemas(warm)], [true, []])
})

// Yarn PnP's loader does this, and Node then runs CommonJS itself, with a `require` that has no `cache`.
const skip = !cachesImports && 'Node 20 cannot run Fastify that way'
t.test('a loader that supplies the source of CommonJS modules', { skip }, async (t) => {
  const project = new Project(t, {
    ...installed('fastify'),
    'main.mjs': `import Fastify from 'fastify'\nconst app = Fastify()\n${ROUTE}\n${ASK}`,
    'register.mjs': 'import { register } from "node:module"; register("./loader.mjs", import.meta.url)',
    'loader.mjs': `
      import { readFileSync } from 'node:fs'
      export async function load (url, context, next) {
        const loaded = await next(url, context)
        return loaded.format === 'commonjs' ? { ...loaded, source: readFileSync(new URL(url)) } : loaded
      }`
  })
  const warm = await project.agreesTwice({ entry: 'main.mjs', before: ['--no-warnings', '--import', './register.mjs'] })
  t.strictSame([warm.stdout, warm.hits.schemas > 2, saidOfSchemas(warm)], ['{"n":1}', true, []])
})
