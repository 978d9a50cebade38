// Ships orders until it gets a signal. It has the service's database components, and never loads Fastify.
import { createScope } from 'fastify-async-init'
import { shipper } from './components/shipper.js'
import { config } from './config.js'
import { createLogger } from './logger.js'

await createScope({
  components: [shipper],
  probes: config.probes,
  checks: { interval: config.checkInterval },
  shutdown: config.shutdown,
  logger: await createLogger()
}).run()
