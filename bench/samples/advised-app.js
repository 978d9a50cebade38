// A serial app with real plugins. Given the profiler's advice, it makes the changes named there, and no other.
import assert from 'node:assert/strict'

const { urls, rounds, advice = [] } = JSON.parse(process.argv[2])
const told = (kind) => advice.filter((each) => each.kind === kind).flatMap((each) => each.steps)
const [
  { default: Fastify },
  { default: fp },
  { default: mysql },
  { default: postgres },
  { default: redis },
  { default: helmet },
  { default: crunch },
  ours
] = await Promise.all([
  import('fastify'),
  import('fastify-plugin'),
  import('@fastify/mysql'),
  import('@fastify/postgres'),
  import('@fastify/redis'),
  import('@fastify/helmet'),
  import('../support/crunch.js'),
  advice.length > 0 && import('fastify-async-init')
])

const done = []
async function migrations (app) {
  for (const table of ['visits', 'orders']) await app.pg.query(`create table if not exists ${table} (id serial)`)
  done.push('migrations')
}
const plugins = new Map([
  ['@fastify/helmet', [helmet]],
  ['@fastify/postgres', [postgres, { connectionString: urls.postgres }]],
  ['migrations', [fp(migrations, { name: 'migrations' })]],
  ['@fastify/redis', [redis, { url: urls.redis, namespace: 'cache' }]],
  ['@fastify/redis #2', [redis, { url: urls.redis, namespace: 'sessions' }]],
  ['@fastify/mysql', [mysql, { connectionString: urls.mysql, promise: true }]],
  ['index', [fp(async () => void done.push(crunch(rounds)), { name: 'index' })]]
])

const app = Fastify()
if (ours) {
  const init = async ({ runInThread }) =>
    done.push(await runInThread(new URL('../support/crunch.js', import.meta.url), rounds))
  const threaded = told('thread').includes('index') && plugins.delete('index')
  app.register(ours.asyncInit, { components: threaded ? [ours.defineComponent({ name: 'index', init })] : [] })
}
const members = told('group')
for (const [name, plugin] of plugins) {
  if (name === members[0]) {
    const body = async (app) => members.forEach((member) => app.register(...plugins.get(member)))
    const printed = /^\}, (\{[^]*\})\)\)$/m.exec(advice.find(({ kind }) => kind === 'group').text)[1]
    app.register(ours.parallel(body, new Function(`return ${printed}`)()))
  } else if (!members.includes(name)) app.register(...plugin)
}
app.addHook('onReady', async () => {
  assert.equal(done.length, 2)
  assert(app.redis.cache.status === 'ready' && app.redis.sessions.status === 'ready' && app.mysql.pool)
})
await app.listen({ host: '127.0.0.1', port: 0 })
