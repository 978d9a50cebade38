// Fits a shutdown's time limits to the platform (Cloud Run, Knative, pm2), which may kill the process sooner.
import type { GracePeriod, Traffic } from '../host.js'
import { readShutdown, type ShutdownSettings } from '../options.js'

const PM2_KILL_TIMEOUT = 1600
/** Cloud Run sends SIGKILL this long after SIGTERM, and has no setting for it. */
const CLOUD_RUN_KILL_MS = 10_000
const CLOUD_RUN_TIMEOUT = 9000

/** Receives a warning, and the name of the platform that it concerns. */
type Warn = (platform: string, message: string) => void

/**
 * Warns if the platform kills the process before `timeout`, and shortens a drain delay that would end after the kill.
 */
export function fitToPlatform (given: ShutdownSettings, traffic: Traffic | undefined, warn: Warn): ShutdownSettings {
  const shutdown = fitToCloud(given, warn)
  const { timeout } = shutdown
  // With no requests, there is no load balancer to wait for.
  const wanted = traffic ? shutdown.drainDelay : 0
  let drainDelay = wanted
  for (const grace of [traffic?.grace(), pm2Grace()]) {
    if (!grace || !(grace.ms < timeout)) continue
    if (drainDelay >= grace.ms) drainDelay = grace.ms / 5
    warn(grace.program,
      `${grace.program} kills the process ${grace.ms} ms after the signal, but a shutdown may take ${timeout} ms`
      + `${drainDelay === wanted ? '' : `, so the drain delay is cut to ${drainDelay} ms`}. `
      + `Set ${grace.setting(timeout + 1000)}`)
  }
  return { ...shutdown, drainDelay }
}

/** Cloud Run and Knative both set `K_SERVICE`. Only under Knative is `KUBERNETES_SERVICE_HOST` set too. */
function fitToCloud (shutdown: ShutdownSettings, warn: Warn): ShutdownSettings {
  const { env } = process
  const { chosen, drainDelay, timeout, signals } = shutdown
  if (!(env.K_SERVICE || env.CLOUD_RUN_JOB || env.CLOUD_RUN_WORKER_POOL)) return shutdown
  if (env.KUBERNETES_SERVICE_HOST) {
    if (chosen.timeout) return shutdown
    warn('Knative', `A shutdown may take ${timeout} ms, and Knative does not tell when it kills the process. `
    + 'Set shutdown.timeout to less than the pod\'s terminationGracePeriodSeconds, the revision\'s timeoutSeconds')
    return shutdown
  }
  if (!chosen.timeout && drainDelay < CLOUD_RUN_TIMEOUT) {
    const fitted = { timeout: CLOUD_RUN_TIMEOUT, drainDelay: chosen.drainDelay ? drainDelay : undefined, signals }
    return { ...readShutdown(fitted), chosen }
  }
  if (timeout >= CLOUD_RUN_KILL_MS) {
    warn('Cloud Run', `Cloud Run kills the process ${CLOUD_RUN_KILL_MS} ms after the signal, but a shutdown may take `
    + `${timeout} ms. Set shutdown.timeout to ${CLOUD_RUN_TIMEOUT}, and shutdown.drainDelay well below that`)
  }
  return shutdown
}

/** pm2 passes an app's settings on as environment variables. */
function pm2Grace (): GracePeriod | undefined {
  const { env } = process
  if (env.pm_id === undefined || env.pm_exec_path === undefined) return undefined
  const ms = Number(env.kill_timeout) || Number(env.PM2_KILL_TIMEOUT) || PM2_KILL_TIMEOUT
  return { program: 'pm2', ms, setting: (ms) => `kill_timeout: ${ms}` }
}
