// The cache beside an app that keeps running.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { buildSync } from 'esbuild'
import t from 'tap'
import { installed, Project } from '../project.js'

const SERVER = `
  const app = require('fastify')({ logger: true })
  app.register(require('fastify-async-init'))
  app.get('/', { schema: { response: { 200: { type: 'string' } } } }, async () => 'ok')
  app.listen({ host: '127.0.0.1', port: 0 }).then(() => {
    console.log('handlers:', process.eventNames().filter((name) => /^SIG(?!WINCH)/.test(String(name))).length)
    if (process.argv[2]) app.close()
  })`

t.setTimeout(120_000)

t.test('the store is written while the app serves, and the boot line says how the cache did', async (t) => {
  const project = new Project(t, { ...installed('fastify', 'fastify-async-init'), 'main.js': SERVER })
  const first = project.start()
  await first.says(/handlers: \d/)
  t.match(first.stdout, /Boot cache: hit 0 of \d+ resolutions, 0 of \d+ modules, 0 of [1-9] schemas/)
  t.match(first.stdout, 'handlers: 0', 'it has no signal handler')
  while (project.packs.length === 0) await sleep(10)
  first.child.kill('SIGTERM')
  t.equal((await first.exited).signal, 'SIGTERM')

  const second = await project.run({ args: ['close'] })
  t.match(second.stdout, /cache: hit [1-9]\d* of \d+ resolutions, [1-9]\d* of \d+ modules, ([1-9]) of \1 schemas/)
  t.strictSame([second.misses, second.app.code], [[], 0], 'nothing was missing, and the process ends by itself')
})

t.test('a write that is due keeps no process alive', async (t) => {
  const project = new Project(t, {
    ...installed('fastify'),
    'main.js': `require('fastify')().ready().then(() => setImmediate(() => {
      console.log(process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length)
    }))`
  })
  t.equal((await project.run()).stdout, '0')
  t.equal(project.packs.length, 1, 'it is written at exit')
})

/** Stops the process with a signal once it has written a pack. Resolves with the misses of the next boot. */
async function missesAfterSignal (project) {
  const first = project.start()
  while (!existsSync(project.store) || project.packs.length === 0) await sleep(10)
  first.child.kill('SIGTERM')
  project.t.equal((await first.exited).signal, 'SIGTERM')
  return (await project.run({ args: ['close'] })).misses
}

t.test('a server whose Fastify is in a bundle is saved while it serves', async (t) => {
  const project = new Project(t, { ...installed('fastify', 'fastify-async-init'), 'source.js': SERVER })
  buildSync({
    entryPoints: [join(project.dir, 'source.js')],
    outfile: join(project.dir, 'main.js'),
    bundle: true,
    platform: 'node',
    external: ['fastify-async-init']
  })
  t.strictSame(await missesAfterSignal(project), [])
})

t.test('so is a process that makes no app', async (t) => {
  const project = new Project(t, {
    'a.js': '', 'main.js': 'require("./a")\nprocess.argv[2] || setInterval(() => {}, 1000)'
  })
  t.strictSame(await missesAfterSignal(project), [])
})
