// The profiler's advice under a tracer and with source maps, and what following it gives.
import t from 'tap'
import { installed, packageOf, Project } from '../../cache/project.js'
import { profile } from '../../support/profile.js'
import { borrowed, linksUnderTracers, nodeOptions } from './support.js'

const FLAGS = ['--no-warnings', '--import=./tracing.js', '--enable-source-maps']
const HEAVY = 'for (const end = Date.now() + 400; Date.now() < end;);\nexport class Client {}'

const projectUnder = (t, loader) => new Project(t, {
  ...installed('fastify', 'fastify-async-init'),
  ...borrowed('@opentelemetry'),
  ...packageOf('sdk', HEAVY, 'module'),
  'package.json': { type: 'module' },
  'own-hooks.js': 'export const load = (url, context, next) => next(url, context)',
  'tracing.js': `import { register } from 'node:module'\nregister('${loader}', import.meta.url)`,
  'server.js': `import Fastify from 'fastify'
    import { Client } from 'sdk'
    const app = Fastify().get('/', () => typeof new Client())
    await app.listen({ host: '127.0.0.1', port: 0 })
    console.log((await app.inject('/')).body)
    await app.close()`
})
const adviceFor = (t, { dir }) => profile(t, dir, { before: [process.execPath, ...FLAGS] })

t.test('under a known tracer it advises --defer and --seal', { skip: !linksUnderTracers }, async (t) => {
  const project = projectUnder(t, '@opentelemetry/instrumentation/hook.mjs')
  const { code, advice } = await adviceFor(t, project)
  const args = ['--defer', ...nodeOptions(FLAGS)]
  t.strictSame(code('lazy'), [
    `npx fastify-async-init cache server.js ${args.join(' ')}`,
    `node --require fastify-async-init/cache ${FLAGS.join(' ')} server.js`
  ])
  t.match(advice.find(({ kind }) => kind === 'lazy').text, 'add --seal')
  await project.link({ entry: 'server.js', args: [...args, '--seal'] })
  const run = await project.run({ entry: 'server.js', preload: '--require', flags: FLAGS })
  t.match(run, { stdout: 'object', said: /first use: sdk[^]*files sealed/ })
})

t.test('under any other loader it does not, since an ES module would stay eager', async (t) => {
  const { stdout, packages } = await adviceFor(t, projectUnder(t, './own-hooks.js'))
  t.ok(packages.some(({ name }) => name === 'sdk'))
  t.notMatch(stdout, '--defer')
})
