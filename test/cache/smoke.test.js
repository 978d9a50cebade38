// A quick pass through the boot cache, linking, deferring and `verify`. `npm run test:cache` has the rest.
import t from 'tap'
import { withAjv } from './schemas/ajv-project.js'
import { fill } from './command.js'
import { agreesOnSchemas } from './schemas/compilers.js'
import { installed, packageOf, Project } from './project.js'
import { rewriteStore } from './stored.js'

t.test('a service is linked, deferred and verified, and answers as under plain Node', async (t) => {
  const project = new Project(t, {
    ...installed('fastify'),
    ...packageOf('clock', 'export const now = () => new Date(0)', 'module'),
    ...packageOf('mailer', 'exports.send = () => "sent"'),
    ...packageOf('odd', `// A function's text shows that its module is linked.
      export const kind = String(() => import.meta.url).includes('import.meta') ? 'plain' : 0`, 'module'),
    'routes.mjs': `import { now } from 'clock'
      import { send } from 'mailer'
      const started = now()
      // From 7.4.3, fast-json-stringify asks its validator only about a branch that has more than a type.
      const at = { anyOf: [{ minLength: 1, type: 'string' }, { type: 'null' }] }
      const response = { 200: { properties: { at, mail: {} } } }
      export default async (app) => app.post('/', { schema: { response } }, () => ({ at: started, mail: send() }))`,
    'main.mjs': `import Fastify from 'fastify'
      import { kind } from 'odd'
      import routes from './routes.mjs'
      const app = Fastify().register(routes)
      await app.listen({ host: '127.0.0.1', port: 0 })
      console.log([kind, (await app.inject({ method: 'POST', url: '/' })).body].join())
      await app.close()`
  })
  const options = { entry: 'main.mjs', preload: '--require' }
  const account = await project.link({ ...options, args: ['--defer', '--strict'] })
  t.match(account, / 2 linked ES modules[^]*its exports differ.*odd.index.js[^]* ms mailer\n/)
  t.match(await project.agrees('it does as in Node', options), {
    stdout: 'plain,{"at":"1970-01-01T00:00:00.000Z","mail":"sent"}', said: 'first use: mailer', hits: { linked: 2 }
  })
  const verify = () => fill(project, 'main.mjs', { command: 'verify', env: { NODE_V8_COVERAGE: '' } })
  t.match(await verify(), { code: 0, stdout: /deferring +yes[^]*the same app[^]*Called 1 validators and serializers/ })
  await rewriteStore(project, (text) => text.replace('["string","object"],"fjs_type":"string"', '"string"'))
  t.match(await verify(), { code: 1, stdout: /POST \/ > 200 serializer\n +value: {"at":new Date/ })
})

t.test('generated validators and serializers answer as they do without the cache', async (t) => {
  await agreesOnSchemas(t, new Project(t, { ...withAjv, ...installed('fast-json-stringify') }), 40)
})
