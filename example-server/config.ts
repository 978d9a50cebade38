const { env } = process
const inCluster = env.KUBERNETES_SERVICE_HOST !== undefined

function number (name: string): number | undefined {
  const text = env[name]
  if (!text) return undefined
  if (!/^\d+$/.test(text)) throw new Error(`${name} must be a whole number, but is ${JSON.stringify(text)}`)
  return Number(text)
}

export const config = {
  host: env.HOST ?? (inCluster ? '::' : '127.0.0.1'),
  port: number('PORT') ?? 3000,
  probePort: number('PROBE_PORT'),
  /** Without it, an embedded PostgreSQL is started. */
  databaseUrl: env.DATABASE_URL,
  signingSecret: env.SIGNING_SECRET ?? 'for development only',
  logLevel: env.LOG_LEVEL ?? 'info',
  /** 1 runs the inits one after another. */
  concurrency: number('BOOT_CONCURRENCY'),
  checkInterval: number('CHECK_INTERVAL'),
  /** On a laptop no load balancer has to notice the drain, so Ctrl-C need not wait. */
  drainDelay: number('DRAIN_DELAY') ?? (inCluster ? 5000 : 0),
  /** Where to write the boot report as a page. */
  reportFile: env.REPORT_FILE
}
