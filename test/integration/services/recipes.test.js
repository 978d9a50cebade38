// Runs the recipes of docs/recipes.md that use Redis.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { Queue } from 'bullmq'
import t from 'tap'
import { redis } from '../../../scripts/servers.js'
import { build, until } from '../../support/app.js'
import { filesOf } from '../../support/docs.js'
import { freePort, statusAt } from '../../support/net.js'
import { node } from '../../support/process.js'
import { startProxy } from '../../support/proxy.js'

const dir = t.testdir({
  ...filesOf('docs/recipes.md'),
  // Each mail takes until the test writes to the process.
  'mailer.mjs': `
    import { once } from 'node:events'
    import { defineComponent } from 'fastify-async-init'
    export const mailer = defineComponent({
      name: 'mailer',
      init: () => ({
        async send ({ to }) {
          console.log('mailer: sending', to)
          await once(process.stdin, 'data')
          console.log('mailer: sent', to)
        }
      }),
      close: () => console.log('mailer: closed')
    })`,
  'server.mjs': `
    import Fastify from 'fastify'
    import asyncInit, { defineComponent } from 'fastify-async-init'
    import { consumer } from './consumer.mjs'
    const { stuck, stops, ...options } = JSON.parse(process.argv[2])
    const never = defineComponent({ name: 'never', init: () => new Promise(() => {}) })
    const app = Fastify().register(asyncInit, { components: stuck ? [consumer, never] : [consumer], ...options })
    await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) }).catch((error) => console.log(error.code))
    if (stops) await app.asyncInit.wait().then(() => app.asyncInit.get(consumer).worker.close())`
})

const server = await redis()
t.teardown(server.remove)

async function startConsumer (t, options, redisPort = server.port) {
  const env = { PORT: await freePort(), REDIS_HOST: '127.0.0.1', REDIS_PORT: redisPort }
  const service = node(t, ['server.mjs', JSON.stringify(options)], { cwd: dir, env })
  return Object.assign(service, { ready: () => statusAt(`http://127.0.0.1:${env.PORT}/ready`) })
}

t.test('after SIGTERM the consumer finishes its job, takes no other, and its dependency closes last', async (t) => {
  const queue = new Queue('mail', { connection: { host: '127.0.0.1', port: server.port } })
  t.teardown(() => queue.close())
  await queue.addBulk(['a', 'b', 'c'].map((to) => ({ name: 'mail', data: { to } })))
  const service = await startConsumer(t, { shutdown: { drainDelay: 2000, timeout: 60_000 } })
  await service.says(/sending a/)
  await until(async () => await service.ready() === 200)
  service.child.kill('SIGTERM')
  await until(async () => await service.ready() !== 200)
  service.child.stdin.write('go')

  const { code, stdout } = await service.exited
  t.strictSame([code, stdout.match(/(?<=mailer: ).*/g)], [0, ['sending a', 'sent a', 'closed']])
  t.strictSame(await queue.getJobCounts('completed', 'active', 'waiting'), { completed: 1, active: 0, waiting: 2 })
})

t.test('the consumer fails /ready while Redis is down, and takes jobs again after its restart', async (t) => {
  const broker = await redis()
  t.teardown(broker.remove)
  const service = await startConsumer(t, { checks: { interval: 50, timeout: 200 } }, broker.port)
  await until(async () => await service.ready() === 200)
  await broker.stop()
  await until(async () => await service.ready() === 503)
  await broker.start()
  await until(async () => await service.ready() === 200)
  const queue = new Queue('mail', { connection: { host: '127.0.0.1', port: broker.port } })
  await queue.add('mail', { to: 'after' })
  await queue.close()
  t.ok(await service.says(/sending after/))
})

t.test('a consumer whose worker stops by itself ends the process with 1', async (t) => {
  const broker = await redis()
  t.teardown(broker.remove)
  const service = await startConsumer(t, { shutdown: { drainDelay: 0 }, stops: true }, broker.port)
  t.match(await service.exited, { code: 1, stdout: /mailer: closed/, stderr: /"consumer" failed in its loop/ })
})

t.test('a boot that fails takes no job, though the consumer had connected', async (t) => {
  const queue = new Queue('mail', { connection: { host: '127.0.0.1', port: server.port } })
  t.teardown(() => queue.close())
  await queue.add('mail', { to: 'd' })
  const before = await queue.getJobCounts('active', 'waiting')
  const { stdout } = await (await startConsumer(t, { stuck: true, startupTimeout: 1500 })).exited
  t.strictSame(stdout.trim().split('\n'), ['mailer: closed', 'FST_ASYNC_INIT_STARTUP_TIMEOUT'])
  t.strictSame(await queue.getJobCounts('active', 'waiting'), before)
})

t.test('a consumer that never reaches Redis lets a failed boot\'s process end', async (t) => {
  const service = await startConsumer(t, { startupTimeout: 500 }, await freePort())
  t.match(await service.exited, { code: 0, stdout: /FST_ASYNC_INIT_STARTUP_TIMEOUT/ })
})

for (const fault of ['close', 'silence']) {
  t.test(`after a ${fault} of Redis under a job, a shutdown names the drain and closes the mailer`, async (t) => {
    const queue = new Queue('mail', { connection: { host: '127.0.0.1', port: server.port } })
    t.teardown(() => queue.close())
    await queue.obliterate({ force: true })
    await queue.add('mail', { to: 'e' })
    const proxy = await startProxy(t, server)
    const service = await startConsumer(t, { shutdown: { drainDelay: 0, timeout: 4500 } }, proxy.port)
    await service.says(/sending e/)
    proxy.down = true
    proxy[fault]()
    service.child.kill('SIGTERM')
    service.child.stdin.write('go')
    const { code, stdout, stderr } = await service.exited
    t.strictSame([code, stdout.match(/(?<=mailer: ).*/g)], [1, ['sending e', 'sent e', 'closed']])
    t.match(stderr, /^Abandoning .*the loop or drain of "consumer"/m)
    t.notMatch(stderr, /did not finish within/)
  })
}

/** An app on the recipe's cache. `twice()` gives two answers, and `listed(names)` waits for /ready to list those. */
async function startCaching (t, url) {
  process.env.REDIS_URL = url
  const { cache, cached } = await import(pathToFileURL(join(dir, 'optional-cache.mjs')))
  let loads = 0
  const app = build(t, { components: [cache], checks: { interval: 20, timeout: 10_000 } })
  app.get('/', () => cached(app, t.name, async () => `load ${++loads}`))
  const twice = async () => [(await app.inject('/')).body, (await app.inject('/')).body]
  const listed = (expected) => until(async () => {
    const response = await app.inject('/ready')
    if (response.statusCode !== 200) throw new Error(`/ready answered ${response.body}`)
    return String(response.json().failing ?? '') === expected
  })
  return { twice, listed }
}

t.test('requests are answered while Redis is silent, from the boot on or later, and it is used again', async (t) => {
  const proxy = Object.assign(await startProxy(t, server), { down: true })
  const { twice, listed } = await startCaching(t, proxy.url)
  await listed('cache')
  t.strictSame(await twice(), ['load 1', 'load 2'])
  proxy.down = false
  await listed('')
  t.strictSame(await twice(), ['load 3', 'load 3'])
  proxy.down = true
  proxy.silence()
  t.strictSame(await twice(), ['load 4', 'load 5'])
  await listed('cache')
  proxy.down = false
  await listed('')
  t.strictSame(await twice(), ['load 3', 'load 3'])
})

t.test('the app serves without its cache, and uses it whenever Redis is up', async (t) => {
  await server.stop()
  const { twice, listed } = await startCaching(t, server.url)
  await listed('cache')
  t.strictSame(await twice(), ['load 1', 'load 2'])
  await server.start()
  await listed('')
  t.strictSame(await twice(), ['load 3', 'load 3'])
  await server.stop()
  await listed('cache')
  t.strictSame(await twice(), ['load 4', 'load 5'])
  await server.start()
  await listed('')
  t.strictSame(await twice(), ['load 6', 'load 6'])
})
