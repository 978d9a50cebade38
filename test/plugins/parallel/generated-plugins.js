// Plugins made from generated descriptions, which use their instance in every way and note all that they see.
import express from '@fastify/express'
import fc from 'fast-check'
import Fastify from 'fastify'
import asyncInit from 'fastify-async-init'
import fp from 'fastify-plugin'

/** Few, so that plugins meet on them. */
const KEYS = ['k0', 'k1', 'k2']
const handler = async () => 'ok'
const compiler = (name) => Object.assign(() => () => true, { label: name })

/** Arguments for Fastify's methods. One that has no entry is a route shorthand, or is called with a key. */
const ARGUMENTS = {
  route: ({ name }) => [{ method: 'POST', url: `/${name}`, handler }],
  hasRoute: ({ key }) => [{ method: 'GET', url: `/${key}`, constraints: {} }],
  findRoute: ({ key }) => [{ method: 'GET', url: `/${key}` }],
  printRoutes: () => [],
  addHook: ({ name }) => ['onSend', async (_request, reply) => void reply.header(name, 1)],
  addSchema: ({ key, name }) => [{ $id: key, title: name }],
  addHttpMethod: () => ['MKCOL', { overrideExisting: true }],
  addContentTypeParser: ({ key }) => [`x/${key}`, () => {}],
  hasContentTypeParser: ({ key }) => [`x/${key}`],
  removeContentTypeParser: ({ key }) => [`x/${key}`],
  addConstraintStrategy: ({ key }) => [{ name: key, storage: () => new Map(), deriveConstraint: () => {} }],
  setChildLoggerFactory: ({ name }) => [Object.assign((logger) => logger, { label: name })],
  setReplySerializer: ({ name }) => [(payload) => JSON.stringify([name, payload])],
  setGenReqId: ({ name }) => [() => name],
  setSchemaController: () => [{}],
  getDefaultJsonParser: () => ['error', 'error'],
  defaultTextParser: () => [{}, '', () => {}],
  decorate: ({ key, name }) => [key, name],
  decorateRequest: ({ key, name }) => [key, name],
  decorateReply: ({ key, name }) => [key, name],
  register: () => [fp(async () => {}, { name: 'k0' })],
  after: () => [() => {}],
  onClose: () => [() => {}]
}
/** These would end the boot that is being compared, or answer with times. They are read and not called. */
const ONLY_READ = ['ready', 'listen', 'inject', 'close', 'routing', 'then', 'printPlugins', 'errorHandler', 'genReqId']

const sample = Fastify()
export const PUBLIC_MEMBERS = Object.getOwnPropertyNames(sample)

function useMember (app, member, about) {
  const value = app[member]
  if (ONLY_READ.includes(member) || typeof Object.getOwnPropertyDescriptor(sample, member).value !== 'function') {
    return member === 'then' ? undefined : value
  }
  const isShorthand = member === 'all' || sample.supportedMethods.includes(member.toUpperCase())
  const fallback = isShorthand
    ? [`/${about.key}`, handler]
    : [member.startsWith('set') ? compiler(about.name) : about.key]
  return app[member](...(ARGUMENTS[member]?.(about) ?? fallback))
}

/** An answer in a form that two apps can share. */
function describe (value) {
  if (typeof value === 'function') return `function ${value.label}`
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value
  return 'register' in value ? 'an instance' : 'listen' in value ? 'a server' : JSON.stringify(value)
}

const simple = (...kinds) =>
  fc.record({
    kind: fc.constantFrom(...kinds),
    key: fc.constantFrom(...KEYS),
    on: fc.oneof({ weight: 6, arbitrary: fc.constant('own') }, fc.constantFrom('parent', 'root'))
  })

export const { plugin: pluginShape } = fc.letrec((tie) => ({
  step: fc.oneof(
    { maxDepth: 3, depthSize: 'small' },
    simple(
      'hook',
      'route',
      'decorateOwn',
      'decorateRequest',
      'schema',
      'parser',
      'onRoute',
      'onReady',
      'onClose',
      'after',
      'sync'
    ),
    simple('reuse', 'middleware', 'expressRoute'),
    // In the callback of a client that all share, and so often in another plugin's async context.
    fc.record({ kind: fc.constant('callback'), action: fc.constantFrom('hook', 'route', 'onRoute', 'reuse') }),
    simple('branch', 'shadow', 'reassign', 'ifAbsent', 'onRegister', 'mark'),
    fc.record({
      kind: fc.constant('member'),
      key: fc.constantFrom(...KEYS),
      member: fc.constantFrom(...PUBLIC_MEMBERS)
    }),
    fc.record({ kind: fc.constant('delay'), ticks: fc.nat(6) }),
    fc.record({ kind: fc.constant('register'), awaited: fc.boolean(), plugin: tie('plugin') })
  ),
  plugin: fc.record({
    steps: fc.array(tie('step'), { maxLength: 5 }),
    style: fc.constantFrom('async', 'callback', 'promised', 'group'),
    encapsulated: fc.boolean(),
    prefix: fc.boolean()
  })
}))

/** The steps that neither read nor use another instance. A group of those alone has to boot. */
export function withoutReads (shape) {
  const reads = ['branch', 'shadow', 'reassign', 'ifAbsent', 'onRegister', 'mark', 'member']
  const steps = shape.steps.filter((step) => !reads.includes(step.kind))
  return {
    ...shape,
    steps: steps.map((step) => ({ ...step, on: 'own', plugin: step.plugin && withoutReads(step.plugin) }))
  }
}

async function ticks (count) {
  for (let i = 0; i < count; i++) await new Promise(setImmediate)
}

/** Runs the callbacks that have gathered in one go, in the async context of whoever asked first. */
function sharedClient () {
  const queue = []
  return (callback) => queue.push(callback) === 1 && ticks(3).then(() => queue.splice(0).forEach((each) => each()))
}

function actionsFor (app, name, step, { trace }) {
  const { key } = step
  const log = (text) => void trace.order.push(text)
  const hook = (text) => app.addHook('onRequest', async (request) => void (request.raw.seen ??= []).push(text))
  return {
    hook: () => hook(name),
    route: () =>
      app.get(`/${name}`, async function (request) {
        const visible = (object) => trace.decorated.filter((each) => object[each]).sort()
        return {
          hooks: request.raw.seen,
          visible: [app, this, request].map(visible),
          shared: [app, this, request].map((object) => KEYS.map((each) => object[each])),
          marks: this.marks,
          prefix: app.prefix,
          schemas: Object.keys(this.getSchemas()),
          parsers: trace.parsers.filter((type) => this.hasContentTypeParser(type)).sort()
        }
      }),
    reuse () {
      const options = { config: { limit: { max: 0, urls: [] } } }
      for (const url of [`/${name}/a`, `/${name}/b`]) {
        app.get(url, options, async (request) => request.routeOptions.config.limit)
        options.config.limit.max += options.config.limit.urls.push(url)
      }
    },
    middleware: () => app.use?.((_request, response, next) => next(void response.appendHeader('mounted', name))),
    expressRoute: () => app.express?.get('/last_0', (_request, response, next) => {
      next(void response.appendHeader('mounted', name))
    }),
    decorateOwn: () => app.decorate(name, trace.decorated.push(name)),
    decorateRequest: () => app.decorateRequest(name, trace.decorated.push(name)),
    schema: () => app.addSchema({ $id: name, type: 'string' }),
    parser: () => trace.parsers.push(`x/${name}`) && app.addContentTypeParser(`x/${name}`, () => {}),
    onRoute: () => app.addHook('onRoute', (route) => log(`${name} saw ${route.url} ${route.config?.limit?.max}`)),
    onReady: () => app.addHook('onReady', async () => log(`ready ${name}`)),
    onClose: () => app.addHook('onClose', async () => log(`close ${name}`)),
    after: () => app.after(() => log(`after ${name}`)),
    branch: () => hook(`${name} read ${app[key]}`),
    // No trap can see Object.hasOwn on a real instance.
    shadow: () => (step.on === 'own' ? Object.hasOwn(app, key) : key in app) || app.decorate(key, name),
    reassign: () => Object.assign(app, { [key]: name }),
    ifAbsent: () => app.hasRequestDecorator(key) || hook(`${name} fell back`).decorateRequest(key, null),
    onRegister: () => app.addHook('onRegister', (child) => void Object.assign(child, { marks: { ...child.marks } })),
    mark: () => app.marks && Object.assign(app.marks, { [name]: true }) && undefined,
    member () {
      trace.used.add(step.member)
      // What a member saw counts only as far as it reaches the app, so it goes into a hook.
      hook(`${name} got ${JSON.stringify(describe(useMember(app, step.member, { name, key })))}`)
    }
  }
}

/** Builds the plugin that `shape` describes. `wrap` makes a group, or its serial twin. */
function register (parent, shape, id, world, isMember = false) {
  // A plugin inside a member has the real instance, on which a call in a callback cannot be traced.
  const ask = shape.style !== 'group' && (isMember || shape.encapsulated) ? world.ask : (callback) => callback()
  const inCallback = (action) => new Promise((resolve, reject) => ask(() => {
    try {
      resolve(void action())
    } catch (error) {
      reject(error)
    }
  }))
  async function run (own, canAwait) {
    for (const [i, step] of shape.steps.entries()) {
      const name = `${id}_${i}`
      const app = { parent, root: world.root }[step.on] ?? own
      if (step.kind === 'delay') await ticks(step.ticks)
      else if (step.kind === 'register') register(own, step.plugin, name, world, shape.style === 'group')
      else if (step.kind === 'callback') await inCallback(actionsFor(own, name, step, world)[step.action])
      else actionsFor(app, name, step, world)[step.kind]?.()
      if (canAwait && (step.kind === 'sync' || step.awaited)) await own
    }
  }
  const body
    = shape.style === 'callback'
      ? (app, _options, done) => void run(app, false).then(() => done(), done)
      : (app) => run(app, true)
  Object.defineProperty(body, 'name', { value: id })
  const plugin = shape.style === 'group' ? world.wrap(body, shape) : shape.encapsulated ? body : fp(body, { name: id })
  const source = shape.style === 'promised' ? ticks(id.length % 3).then(() => ({ default: plugin })) : plugin
  parent.register(source, shape.prefix ? { prefix: `/${id}` } : {})
}

/** Boots the plugins inside one group, and returns all that can be seen of the app. */
export async function observe (shapes, concurrency, wrap, used = new Set()) {
  const trace = { order: [], decorated: [], parsers: [], used }
  // Without a logger, each failed boot would be told on stderr.
  const logger = { level: 'warn', stream: { write () {} } }
  const app = Fastify({ logger, exposeHeadRoutes: false, allowErrorHandlerOverride: false })
  app.decorate('k0', 'from the root')
  const routes = []
  app.addHook('onRoute', ({ method, url, config }) => {
    routes.push({ method: [method].flat()[0], url, query: JSON.stringify(config?.limit) })
  })
  app.register(asyncInit, { concurrency, probes: false })
  if (JSON.stringify(shapes).includes('expressRoute')) app.register(express)
  const world = { wrap, trace, root: app, ask: sharedClient() }
  register(app, { style: 'group', steps: shapes.map((plugin) => ({ kind: 'register', plugin })) }, 'g', world)
  register(app, { style: 'async', encapsulated: true, steps: [{ kind: 'route' }] }, 'last', world)
  const responses = []
  try {
    await app.ready()
    for (const route of routes) {
      const {
        statusCode,
        headers: { date, ...headers },
        body
      } = await app.inject(route)
      responses.push({ route, statusCode, headers, body })
    }
  } finally {
    await app.close().catch(() => {})
  }
  return { responses, order: trace.order }
}
