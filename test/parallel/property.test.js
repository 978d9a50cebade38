import assert from 'node:assert/strict'
import fc from 'fast-check'
import Fastify from 'fastify'
import asyncInit, { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'

const { plugin: pluginShape } = fc.letrec((tie) => ({
  step: fc.oneof({ maxDepth: 3, depthSize: 'small' },
    fc.record({ kind: fc.constantFrom('hook', 'route', 'decorate', 'decorateRequest', 'schema', 'parser', 'onRoute', 'onReady', 'onClose', 'after', 'sync') }),
    fc.record({ kind: fc.constant('delay'), ticks: fc.nat(6) }),
    fc.record({ kind: fc.constant('register'), awaited: fc.boolean(), plugin: tie('plugin') })),
  plugin: fc.record({
    steps: fc.array(tie('step'), { maxLength: 5 }),
    style: fc.constantFrom('async', 'callback', 'promised', 'group'),
    encapsulated: fc.boolean(),
    prefix: fc.boolean()
  })
}))

const ticks = async (count) => {
  for (let i = 0; i < count; i++) await new Promise(setImmediate)
}

/** Builds the plugin that `shape` describes. `wrap` makes a group, or its serial twin. */
function register (parent, shape, id, { wrap, trace }) {
  async function run (app, canAwait) {
    for (const [i, step] of shape.steps.entries()) {
      const name = `${id}_${i}`
      const actions = {
        hook: () => app.addHook('onRequest', async (request) => void (request.raw.seen ??= []).push(name)),
        route () {
          app.get(`/${name}`, async function (request) {
            const visible = (object) => trace.decorated.filter((key) => object[key]).sort()
            return { hooks: request.raw.seen, own: visible(app), self: visible(this), request: visible(request), prefix: app.prefix, schemas: Object.keys(this.getSchemas()), parsers: trace.parsers.filter((type) => this.hasContentTypeParser(type)).sort() }
          })
        },
        decorate: () => app.decorate(name, trace.decorated.push(name)),
        decorateRequest: () => app.decorateRequest(name, trace.decorated.push(name)),
        schema: () => app.addSchema({ $id: name, type: 'string' }),
        parser: () => trace.parsers.push(`x/${name}`) && app.addContentTypeParser(`x/${name}`, () => {}),
        onRoute: () => app.addHook('onRoute', (route) => void trace.order.push(`${name} saw ${route.url}`)),
        onReady: () => app.addHook('onReady', async () => void trace.order.push(`ready ${name}`)),
        onClose: () => app.addHook('onClose', async () => void trace.order.push(`close ${name}`)),
        after: () => app.after(() => void trace.order.push(`after ${name}`)),
        register: () => register(app, step.plugin, name, { wrap, trace })
      }
      if (step.kind === 'delay') await ticks(step.ticks)
      else actions[step.kind]?.()
      if (canAwait && (step.kind === 'sync' || step.awaited)) await app
    }
  }
  const body = shape.style === 'callback'
    ? (app, _options, done) => void run(app, false).then(() => done(), done)
    : (app) => run(app, true)
  const plugin = shape.style === 'group' ? wrap(body, shape) : shape.encapsulated ? body : fp(body)
  parent.register(shape.style === 'promised' ? ticks(id.length % 3).then(() => ({ default: plugin })) : plugin, shape.prefix ? { prefix: `/${id}` } : {})
}

async function observe (shapes, concurrency, wrap) {
  const trace = { order: [], decorated: [], parsers: [] }
  const app = Fastify({ exposeHeadRoutes: false })
  const urls = []
  app.addHook('onRoute', (route) => void urls.push(route.url))
  app.register(asyncInit, { concurrency, probes: false })
  const steps = shapes.map((plugin) => ({ kind: 'register', plugin }))
  register(app, { style: 'group', steps }, 'g', { wrap, trace })
  register(app, { style: 'async', encapsulated: true, steps: [{ kind: 'route' }] }, 'last', { wrap, trace })
  await app.ready()
  const responses = []
  for (const url of urls) responses.push([url, (await app.inject(url)).json()])
  await app.close()
  return { responses, order: trace.order }
}

t.test('generated plugins give the same app in a group as in series', async (t) => {
  let routes = 0
  await fc.assert(fc.asyncProperty(fc.array(pluginShape, { minLength: 2, maxLength: 5 }), fc.constantFrom(1, 2, 24), async (shapes, concurrency) => {
    const serial = await observe(shapes, concurrency, (body, { prefix }) => prefix ? body : fp(body))
    assert.deepEqual(await observe(shapes, concurrency, (body) => parallel(body)), serial)
    routes += serial.responses.length - 1
  }), { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) })
  t.ok(routes > 50, 'the plugins had routes to compare')
})
