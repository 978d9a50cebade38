// Checks the settings of fastify-cli and pm2 that would lose requests in a shutdown or a reload.
import type { FastifyInstance } from 'fastify'
import { type GracePeriod, say } from '../../src/hosting.js'
import type { Lifecycle } from '../lifecycle.js'
import { fastifyCliCloseDelay } from '../private/hosts.js'

const PM2_LISTEN_TIMEOUT = 3000

export function fastifyCliGrace (root: FastifyInstance): GracePeriod | undefined {
  const ms = fastifyCliCloseDelay(root)
  return ms === undefined ? undefined : { program: 'fastify-cli', ms, setting: (ms) => `--close-grace-delay ${ms}` }
}

/**
 * Warns if `pm2 reload` would stop the old worker too soon. pm2 does that once the new one listens or sends 'ready', or
 * else after `listen_timeout`.
 */
export function warnOfEarlyReload ({ root, engine }: Lifecycle, listensEarly: boolean): void {
  const { env } = process
  if (env.pm_id === undefined || env.exec_mode !== 'cluster_mode') return
  const limit = Number(env.listen_timeout) || Number(env.PM2_GRACEFUL_LISTEN_TIMEOUT) || PM2_LISTEN_TIMEOUT
  engine.events.on('state', ({ state }) => {
    if (state !== 'ready') return
    const took = Math.round(process.uptime() * 1000)
    const settings = [
      listensEarly && env.wait_ready !== 'true'
      && `wait_ready: true, and call process.send('ready') after app.asyncInit.wait()`,
      took > limit && `listen_timeout well above the ${took} ms that this start took`
    ].filter(Boolean)
    if (settings.length === 0) return
    say(root.log, 'warn', `pm2 reload stops the old worker before this one is ready. Set ${settings.join('. Set ')}`)
  })
}
