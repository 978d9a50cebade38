import { createScope, defineComponent, override, type Scope } from 'fastify-async-init'

export const queue = defineComponent({ name: 'queue', create: ({ scope, log }) => ({ scope, log, jobs: [1, 2] }) })
export const consumer = defineComponent({
  name: 'consumer',
  dependsOn: { queue },
  init: ({ deps, scope }) => ({ scope, sum: () => deps.queue.jobs.reduce((a, b) => a + b) })
})

export const secrets = defineComponent({
  name: 'secrets',
  async init ({ onClose }) {
    onClose(async () => {})
    return { password: 'sesame' }
  },
  placeholder: () => ({ password: '' }),
  async loop (current, { scope, signal, log }) {
    log.info({ aborted: signal.aborted, length: current.password.length })
    await scope.refresh(secrets, { grace: 0 })
  }
})
export const pool = defineComponent({
  name: 'pool',
  dependsOn: { secrets },
  create: ({ deps }) => ({ password: () => deps.secrets.password }),
  loop: (value, { deps }) => value.password().length + deps.secrets.password.length
})
export const poller = defineComponent({
  name: 'poller',
  dependsOn: { pool },
  loop: (nothing, { deps }) => [nothing satisfies undefined, deps.pool.password()]
})
export const overrides = [override(secrets, { password: 'fake' })]
export const some = (enabled: boolean) => createScope({ components: [enabled && pool], overrides })

export const begin = () => createScope({
  components: [consumer],
  probes: { port: 9000, handler: (request, response) => response.end(request.url) },
  warmUp: (scope, { signal }) => scope.get(consumer).sum() + Number(signal.aborted),
  afterClose: async () => {},
  logger: console,
  shutdown: true
})
export const work = (scope: Scope = begin()) => scope.run() satisfies Promise<void>

export const misuses = () => [
  // @ts-expect-error an override has the type of the component's value
  override(secrets, { password: 1 }),
  // @ts-expect-error and is no promise
  override(secrets, Promise.resolve({ password: 'fake' })),
  // @ts-expect-error a placeholder has that type too
  defineComponent({ name: 'key', init: () => ({ key: 'a' }), placeholder: () => ({}) }),
  // @ts-expect-error `deps` has only what `dependsOn` lists
  defineComponent({ name: 'client', dependsOn: { secrets }, create: ({ deps }) => deps.queue }),
  // @ts-expect-error only false is skipped
  createScope({ components: [undefined] }),
  // @ts-expect-error a scope's probes need a port
  createScope({ probes: true }),
  // @ts-expect-error only an app has requests to hold
  createScope({ hold: 'listen' }),
  // @ts-expect-error it takes a logger, not Fastify's options for one
  createScope({ logger: { level: 'info' } })
]
