import { networkInterfaces } from 'node:os'
import { fileURLToPath } from 'node:url'

const { env } = process
const inCluster = env.KUBERNETES_SERVICE_HOST !== undefined

function number (name: string): number | undefined {
  const text = env[name]
  if (!text) return undefined
  if (!/^\d+$/.test(text)) throw new Error(`${name} must be a whole number, but is ${JSON.stringify(text)}`)
  return Number(text)
}

/** `::` means every address, IPv4 included, but it cannot be bound where IPv6 is turned off. */
function bindable (host: string): string {
  if (host !== '::') return host
  return Object.values(networkInterfaces()).flat().some((address) => address?.family === 'IPv6') ? '::' : '0.0.0.0'
}

const host = bindable(env.HOST ?? (inCluster ? '::' : '127.0.0.1'))
const probePort = number('PROBE_PORT')

export const config = {
  host,
  port: number('PORT') ?? 3000,
  probes: probePort === undefined ? undefined : { port: probePort, host },
  /** Without it, an embedded PostgreSQL is started. */
  databaseUrl: env.DATABASE_URL,
  /** Where the embedded one keeps its data between starts. */
  dataFile: env.DATA_FILE || fileURLToPath(new URL('../.data/postgres.tar', import.meta.url)),
  signingSecret: env.SIGNING_SECRET ?? 'for development only',
  logLevel: env.LOG_LEVEL ?? 'info',
  /** pino-pretty is a development dependency, which the image lacks. */
  prettyLogs: process.stdout.isTTY && env.NODE_ENV !== 'production',
  /** 1 runs the inits one after another. */
  concurrency: number('BOOT_CONCURRENCY'),
  checkInterval: number('CHECK_INTERVAL'),
  reindexInterval: number('REINDEX_INTERVAL') ?? 600_000,
  /** On a laptop no load balancer has to notice the drain, so Ctrl-C need not wait. Only the service has a delay. */
  shutdown: { drainDelay: number('DRAIN_DELAY') ?? (inCluster ? 5000 : 0), timeout: 25_000 },
  /** Where to write the boot report as a page. */
  reportFile: env.REPORT_FILE
}
