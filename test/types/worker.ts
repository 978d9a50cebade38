import { createScope, defineComponent, type Scope } from 'fastify-async-init'

export const queue = defineComponent({ name: 'queue', create: ({ scope, log }) => ({ scope, log, jobs: [1, 2] }) })
export const consumer = defineComponent({
  name: 'consumer',
  dependsOn: { queue },
  init: ({ deps, scope }) => ({ scope, sum: () => deps.queue.jobs.reduce((a, b) => a + b) })
})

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
  // @ts-expect-error a scope's probes need a port
  createScope({ probes: true }),
  // @ts-expect-error only an app has requests to hold
  createScope({ hold: 'listen' }),
  // @ts-expect-error it takes a logger, not Fastify's options for one
  createScope({ logger: { level: 'info' } })
]
