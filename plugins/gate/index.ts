// The gate keeps traffic away from an app whose inits have not succeeded. The option `hold` says how:
// 'listen' delays ready() and the port, and 'requests' opens the port and answers 503.
import type { FastifyInstance } from 'fastify'
import type { Boot } from '../../src/boot.js'
import type { Settings } from '../options.js'
import type { Undo } from '../undo.js'
import { holdPort } from './port.js'
import { holdReady } from './ready.js'
import { guardRoutes, holdRequests, refuseWhileLoading } from './requests.js'

export function installGate (root: FastifyInstance, boot: Boot, { hold, startupTimeout }: Settings, undo: Undo): void {
  holdPort(root, boot, hold === 'listen', undo)
  refuseWhileLoading(root, boot)
  if (hold === 'listen') {
    holdReady(root, boot, startupTimeout)
    guardRoutes(root, boot)
  } else {
    root.addHook('onReady', async () => boot.seal())
    holdRequests(root, boot)
  }
}
