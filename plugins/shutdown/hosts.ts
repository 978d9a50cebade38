// What is known of the programs that start an app, and of their settings that lose requests.
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import type { Boot } from '../../src/boot.js'
import type { Settings, ShutdownSettings } from '../options.js'
import { fastifyCliCloseDelay } from '../private/hosts.js'
import { say } from '../say.js'

const PM2_KILL_TIMEOUT = 1600
const PM2_LISTEN_TIMEOUT = 3000

/** How long a host lets the process live after the signal, and the setting that changes it. */
interface Grace {
  host: string
  ms: number
  setting: (ms: number) => string
}

/** Warns of a host that kills the process before `timeout`, and shortens a drain delay that it would not outlive. */
export function fitToHost (shutdown: ShutdownSettings, root: FastifyInstance): ShutdownSettings {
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
