import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/process.js'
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
