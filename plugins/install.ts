// Sets an app up as the host of a scope. It is a bundle of its own, which a program with no app never loads.
import type { FastifyInstance } from 'fastify'
import { errors, hasCode } from '../src/errors.js'
import type { Engine, ScopeEngine } from '../src/hosting.js'
import { ignore } from '../src/support/promises.js'
import { checkDecorator, exposeComponents, pluginFor } from './components.js'
import { installGate } from './gate/index.js'
import { entrancesOf } from './gate/listeners.js'
import { hostFor } from './host.js'
import { findLifecycle, Lifecycle } from './lifecycle.js'
import { type AsyncInitOptions, readOptions } from './options.js'
import { Pressure } from './pressure/index.js'
import { pauseLoading } from './private/avvio.js'
import { lineage } from './private/fastify.js'
import { addProbeRoutes } from './probes/routes.js'
import { warnOfEarlyReload } from './shutdown/launchers.js'
import { AppTraffic } from './shutdown/traffic.js'
import { Undo } from './undo.js'

/** The engine's class is passed in, since importing it would give this bundle a second copy. */
export function install (app: FastifyInstance, options: AsyncInitOptions, Engines: typeof ScopeEngine): void {
  // Checked here, since Fastify would parse a range in the metadata with semver, which delays the first init.
  if (!/^(5\.|6\.[\d.]+$)/.test(app.version)) {
    throw errors.invalid('The version of Fastify', '5.x or a release of 6.x', app.version)
  }
  if (findLifecycle(app)) throw errors.registeredTwice()
  const { components, scope, hold, pressure: shedding, forEngine } = readOptions(options, app)
  const adoption = scope === undefined ? undefined : Engines.toAdopt(scope, forEngine)
  const engine: Engine = adoption?.engine ?? new Engines({ ...forEngine, probes: forEngine.probes ?? true })
  // There is one scope for the whole app, wherever this plugin is registered.
  const root = lineage(app).at(-1)!
  for (const { spec } of engine.tasks) checkDecorator(app, spec)

  const undo = new Undo()
  const entrances = entrancesOf(root)
  const traffic = new AppTraffic(root, engine, undo)
  const lifecycle = new Lifecycle(root, engine, () => traffic.inFlight.ended())
  lifecycle.beforeClosing.push(() => traffic.admittedEnded())
  const pressure = new Pressure(app, lifecycle, shedding)
  const host = hostFor(app, lifecycle, { traffic, pressure, hold })
  const { settings, answer, openProbePort } = engine.attach(host, adoption)
  const { probes, shutdown } = settings
  // A signal before adoption has closed the scope, and the process ends once the app has closed too.
  lifecycle.closesBeforeRejecting = settings.afterClose !== undefined || hasCode(engine.error, 'CLOSED')
  warnOfEarlyReload(lifecycle, hold === 'requests' || settings.warmUp !== undefined)
  root.decorate('asyncInit', engine.scope)

  // The probes come first, so that they answer ahead of the hooks below.
  if (probes) addProbeRoutes(app, probes, answer)
  if (shutdown) void lifecycle.whenLoaded.then(() => traffic.followEveryRequest(shutdown.timeout))
  const undoGate = new Undo()
  installGate(lifecycle, { hold, startupTimeout: settings.startupTimeout }, entrances, undoGate)
  pressure.shed()

  // This hook is added now, since one added during onReady would run before the requests in flight have ended.
  lifecycle.addCloseHook(async () => {
    try {
      await engine.close()
    } finally {
      undo.run()
      lifecycle.afterPendingListen(() => undoGate.run())
      await lifecycle.finishIfUnseen()
    }
  })

  // The scope failed before adoption. Loading ends here with its error, once it has rolled back.
  if (engine.error) return pauseLoading(root, engine, ignore)
  if (openProbePort) pauseLoading(app, engine, openProbePort)
  exposeComponents(lifecycle)
  const inline = components.filter((spec) => spec.inline)
  engine.add(inline.length > 0 ? components.filter((spec) => !spec.inline) : components)
  for (const spec of inline) void app.register(pluginFor(spec))
}
