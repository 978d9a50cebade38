// The gate keeps traffic away from an app whose inits have not succeeded. The option `hold` says how:
// 'listen' delays ready() and the port, and 'requests' opens the port and answers 503.
import { ignore } from '../../src/support/promises.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Hold } from '../options.js'
import type { Undo } from '../undo.js'
import { Admission } from './admission.js'
import { type Entrances, ListenerGate } from './listeners.js'
import { holdPort } from './port.js'
import { holdReady } from './ready.js'
import { gateRouter } from './requests.js'

interface Settings { hold: Hold, startupTimeout: number }

export function installGate (lifecycle: Lifecycle, settings: Settings, entrances: Entrances, undo: Undo): void {
  const { root, engine } = lifecycle
  const { hold, startupTimeout } = settings
  const admission = new Admission(lifecycle, hold)
  const setRouterGate = gateRouter(lifecycle, admission)
  const listeners = new ListenerGate(lifecycle, admission, entrances, undo)

  // Both gates are off while the app serves. They come back on if a warm-up or a later onReady hook fails the boot.
  function update (): void {
    const draining = engine.state === 'draining'
    // The router's gate is on for the whole drain, since no event tells when the components begin to close.
    setRouterGate(draining || !engine.serving)
    listeners.setEnabled(!engine.serving && (engine.state === 'starting' || engine.error !== undefined))
  }
  update()
  engine.initialized.then(update, ignore)
  engine.events.on('state', update)

  holdPort(root, engine, hold === 'listen', undo)
  if (hold === 'listen') holdReady(lifecycle, startupTimeout)
  else root.addHook('onReady', async () => lifecycle.seal())
}
