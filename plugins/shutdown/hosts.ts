// What is known of the programs that start an app, and of their settings that lose requests.
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import type { Boot } from '../../src/boot.js'
import { readShutdown, type Settings, type ShutdownSettings } from '../options.js'
import { fastifyCliCloseDelay } from '../private/hosts.js'
import { say } from '../say.js'

const PM2_KILL_TIMEOUT = 1600
const PM2_LISTEN_TIMEOUT = 3000
/** Cloud Run sends SIGKILL this long after SIGTERM, and has no setting for it. */
const CLOUD_RUN_KILL_MS = 10_000
const CLOUD_RUN_TIMEOUT = 9000

/** How long a host lets the process live after the signal, and the setting that changes it. */
interface Grace {
  host: string
  ms: number
  setting: (ms: number) => string
}

/** Warns of a host that kills the process before `timeout`, and shortens a drain delay that it would not outlive. */
export function fitToHost (given: ShutdownSettings, root: FastifyInstance): ShutdownSettings {
  const shutdown = fitToPlatform(given, root.log)
  let { drainDelay } = shutdown
  for (const grace of [fastifyCliGrace(root), pm2Grace()]) {
    if (!grace || !(grace.ms < shutdown.timeout)) continue
    if (drainDelay >= grace.ms) drainDelay = grace.ms / 5
    say(root.log, 'warn',
      `${grace.host} kills the process ${grace.ms} ms after the signal, but a shutdown may take ${shutdown.timeout} ms`
      + `${drainDelay === shutdown.drainDelay ? '' : `, so the drain delay is cut to ${drainDelay} ms`}. `
      + `Set ${grace.setting(shutdown.timeout + 1000)}`)
  }
  return { ...shutdown, drainDelay }
}

/** Cloud Run and Knative both set `K_SERVICE`, but only Knative runs the app in a pod that it can see. */
function fitToPlatform (shutdown: ShutdownSettings, log: FastifyBaseLogger): ShutdownSettings {
  const { env } = process
  const { chosen, drainDelay, timeout, signals } = shutdown
  if (!(env.K_SERVICE || env.CLOUD_RUN_JOB || env.CLOUD_RUN_WORKER_POOL)) return shutdown
  if (env.KUBERNETES_SERVICE_HOST) {
    if (chosen.timeout) return shutdown
    say(log, 'warn', `A shutdown may take ${timeout} ms, and Knative does not tell when it kills the process. `
    + 'Set shutdown.timeout to less than the pod\'s terminationGracePeriodSeconds, the revision\'s timeoutSeconds')
    return shutdown
  }
  if (!chosen.timeout && drainDelay < CLOUD_RUN_TIMEOUT) {
    const fitted = { timeout: CLOUD_RUN_TIMEOUT, drainDelay: chosen.drainDelay ? drainDelay : undefined, signals }
    return { ...readShutdown(fitted), chosen }
  }
  if (timeout >= CLOUD_RUN_KILL_MS) {
    say(log, 'warn', `Cloud Run kills the process ${CLOUD_RUN_KILL_MS} ms after the signal, but a shutdown may take `
    + `${timeout} ms. Set shutdown.timeout to ${CLOUD_RUN_TIMEOUT}, and shutdown.drainDelay well below that`)
  }
  return shutdown
}

/** In a reload, pm2 stops the old worker once the new one listens or says 'ready', or else after `listen_timeout`. */
export function warnOfEarlyReload (boot: Boot, { hold, warmUp }: Settings, log: FastifyBaseLogger): void {
  const { env } = process
  if (env.pm_id === undefined || env.exec_mode !== 'cluster_mode') return
  const limit = Number(env.listen_timeout) || Number(env.PM2_GRACEFUL_LISTEN_TIMEOUT) || PM2_LISTEN_TIMEOUT
  boot.events.on('state', ({ state }) => {
    if (state !== 'ready') return
    const took = Math.round(process.uptime() * 1000)
    const settings = [
      (hold === 'requests' || warmUp) && env.wait_ready !== 'true'
      && `wait_ready: true, and call process.send('ready') after app.asyncInit.wait()`,
      took > limit && `listen_timeout well above the ${took} ms that this start took`
    ].filter(Boolean)
    if (settings.length === 0) return
    say(log, 'warn', `pm2 reload stops the old worker before this one is ready. Set ${settings.join('. Set ')}`)
  })
}

/** pm2 passes an app's settings on as environment variables. */
function pm2Grace (): Grace | undefined {
  const { env } = process
  if (env.pm_id === undefined || env.pm_exec_path === undefined) return undefined
  const ms = Number(env.kill_timeout) || Number(env.PM2_KILL_TIMEOUT) || PM2_KILL_TIMEOUT
  return { host: 'pm2', ms, setting: (ms) => `kill_timeout: ${ms}` }
}

function fastifyCliGrace (root: FastifyInstance): Grace | undefined {
  const ms = fastifyCliCloseDelay(root)
  return ms === undefined ? undefined : { host: 'fastify-cli', ms, setting: (ms) => `--close-grace-delay ${ms}` }
}
