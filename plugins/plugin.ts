import type { FastifyInstance, FastifyPluginAsync, FastifyPluginCallback } from 'fastify'
import fp from 'fastify-plugin'
import { Boot } from '../src/boot.js'
import { errors } from '../src/errors.js'
import { quote } from '../src/support/text.js'
import { createApi } from './api.js'
import { pluginFor, warnOfIgnoredMethods } from './define-component.js'
import { unlessDryRun } from './dry-run.js'
import { noticeFailure } from './failure-notice.js'
import { installGate } from './gate/index.js'
import { entrancesOf } from './gate/listeners.js'
import { findLifecycle, Lifecycle } from './lifecycle.js'
import { logBoot } from './log.js'
import { warnOfLostWork } from './lost-work.js'
import { type AsyncInitOptions, readOptions, readShutdown, type Settings } from './options.js'
import { Pressure } from './pressure.js'
import { pauseLoading } from './private/avvio.js'
import { lineage } from './private/fastify.js'
import { answerer } from './probes/answers.js'
import { ProbeListener } from './probes/listener.js'
import { Readiness } from './probes/readiness.js'
import { addProbeRoutes } from './probes/routes.js'
import { fitToHost, warnOfEarlyReload } from './shutdown/hosts.js'
import { Shutdown } from './shutdown/sequence.js'
import { Traffic } from './shutdown/traffic.js'
import { Undo } from './undo.js'

const { isPrototypeOf } = Object.prototype

async function fastifyAsyncInit (app: FastifyInstance, options: AsyncInitOptions): Promise<void> {
  // Checked here, since Fastify would parse a range in the metadata with semver, which delays the first init.
  if (!/^(5\.|6\.[\d.]+$)/.test(app.version)) {
    throw errors.invalid('The version of Fastify', '5.x or a release of 6.x', app.version)
  }
  if (findLifecycle(app)) throw errors.registeredTwice()
  const settings = unlessDryRun(readOptions(options))
  const { probes, hold } = settings
  // There is one boot for the whole app, wherever this plugin is registered.
  const root = lineage(app).at(-1)!
  const boot = createBoot(app, root, settings)
  const undo = new Undo()
  const entrances = entrancesOf(root)
  const traffic = new Traffic(root, boot, undo)
  const lifecycle = new Lifecycle(root, boot, () => traffic.inFlight.ended())
  const limits = settings.shutdown ? fitToHost(settings.shutdown, root) : readShutdown(true)
  const shutdown = new Shutdown(lifecycle, traffic, limits)
  exposeComponents(lifecycle)
  logBoot(boot, app.log)
  warnOfLostWork(boot, root.log)
  warnOfIgnoredMethods(boot, root.log)
  noticeFailure(lifecycle, traffic)
  warnOfEarlyReload(boot, settings, root.log)

  const pressure = new Pressure(app, lifecycle, settings.pressure)
  const readiness = new Readiness(boot, pressure)
  const answer = answerer(boot, readiness, probes?.body, root.log)
  const listener = probes?.port === undefined
    ? undefined
    : new ProbeListener(root, probes, answer, () => traffic.accepting)
  root.decorate('asyncInit', createApi(lifecycle, shutdown, readiness, () => listener?.address))

  // The probes come first, so that they answer ahead of the hooks below.
  if (probes) addProbeRoutes(app, probes, answer)
  if (settings.shutdown) void lifecycle.whenLoaded.then(() => traffic.followEveryRequest(limits.timeout))
  const undoGate = new Undo()
  installGate(lifecycle, settings, entrances, undoGate)
  pressure.shed()

  // Added now: a close hook added during onReady would run before requests in flight have ended.
  lifecycle.addCloseHook(async () => {
    try {
      await boot.close()
    } finally {
      await listener?.close()
      shutdown.disarm()
      undo.run()
      lifecycle.afterPendingListen(() => undoGate.run())
    }
  })

  if (settings.shutdown) shutdown.arm(hold)
  if (listener) pauseLoading(app, boot, () => listener.open().catch((error) => boot.fail(error)))
  const inline = settings.components.filter((spec) => spec.inline)
  boot.add(inline.length > 0 ? settings.components.filter((spec) => !spec.inline) : settings.components)
  for (const spec of inline) void app.register(pluginFor(spec) as FastifyPluginCallback)
}

function createBoot (app: FastifyInstance, root: FastifyInstance, { warmUp, ...settings }: Settings): Boot {
  return new Boot({
    ...settings,
    app,
    logFor: (task) => app.log.child({ component: task.name }),
    vet (spec) {
      // Not `in`, which a parallel group would record as a read by the member that adds the component.
      const taken = spec.decorate && [...lineage(app), Object.prototype].some((each) => Object.hasOwn(each, spec.name))
      if (taken) throw errors.decoratorTaken(quote(spec.name))
    },
    belongsToApp: (value) => value === root || value === root.server || isPrototypeOf.call(root, value as object),
    // inject() waits for ready(), so a warm-up cannot be part of it.
    loaded: () => root.ready(),
    warmUp: warmUp && ((context) => warmUp(app, context))
  })
}

/** Honours `decorate` and `inline`, however a component comes to be added. */
function exposeComponents (lifecycle: Lifecycle): void {
  const { root, boot } = lifecycle
  boot.events.on('added', ({ tasks }) => tasks.forEach(({ spec }) => {
    // Not decorate(), which refuses once the port is open, when an init may still add components.
    if (spec.decorate) Object.defineProperty(root, spec.name, { get: () => boot.get(spec) })
    if (spec.inline && !lifecycle.loaded) pauseLoading(root, boot, async () => void await boot.wait(spec))
  }))
}

/** Runs the components' inits concurrently, and holds traffic back until they have finished. */
export const asyncInit: FastifyPluginAsync<AsyncInitOptions> = fp(fastifyAsyncInit, { name: 'fastify-async-init' })
