import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { installed as linksTo, packageOf, Project } from '../../cache/project.js'
import { freePort } from '../../support/net.js'
import { ROOT } from '../../support/process.js'
import { installed, project } from './support.js'

t.test('fastify-cli: the recipe of docs/cache.md uses what the command stored', async (t) => {
  const [, NODE_OPTIONS] = readFileSync(join(ROOT, 'docs/cache.md'), 'utf8').match(/NODE_OPTIONS='(.*?)' fastify start/)
  const app = await project(t)
  app.write('package.json', '{}')
  app.write('app.js', `module.exports = async (app, options) => {
    app.register(require('fastify-async-init'))
    app.get('/', { schema: { querystring: { type: 'object' } } }, async () => 'ok')
  }`)
  t.equal((await app.node([join(ROOT, 'dist/cli/main.js'), 'cache', 'app.js']).exited).code, 0)
  const args = [installed('.bin/fastify'), 'start', '-l', 'info', '-a', '127.0.0.1', 'app.js']
  const service = app.launch('env', [`NODE_OPTIONS=${NODE_OPTIONS}`, process.execPath, ...args])
  const [, hits, schemas] = await service.says(/Boot cache: hit .* (\d+) of (\d+) schemas/)
  t.strictSame([hits, Number(hits) > 0], [schemas, true])
})

for (const [type, head] of [
  ['commonjs', 'const { send } = require("sdk")\nmodule.exports ='],
  ['module', 'import { send } from "sdk"\nexport default']
]) {
  t.test(`fastify-cli: a plugin of the type ${type} defers what the command has listed`, async (t) => {
    const app = new Project(t, {
      ...linksTo('fastify'),
      ...packageOf('sdk', 'exports.send = () => "sent"'),
      'package.json': { type },
      'setup.cjs': '',
      'app.js': `${head} async (app, options) => {
        app.get('/', async () => send())
        app.addHook('onListen', async () => process.exit(console.log((await app.inject('/')).body)))
      }`
    })
    t.match(await app.link({ entry: 'app.js', args: ['--defer'] }), /time saved:\n[^]* ms sdk\n/)
    const args = ['start', '-r', './setup.cjs', '-a', '127.0.0.1', '-p', String(await freePort()), 'app.js']
    const run = await app.run({ entry: installed('.bin/fastify'), args, preload: '--require' })
    t.match(run, { stdout: /^sent$/, said: 'first use: sdk, in app.js' })
  })
}
