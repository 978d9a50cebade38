// Implements the engine's `Host` and `Traffic` interfaces for a Fastify app.
import type { FastifyInstance } from 'fastify'
import { hasCode } from '../src/errors.js'
import type { Host, Traffic } from '../src/hosting.js'
import { ignore } from '../src/support/promises.js'
import { checkDecorator } from './components.js'
import type { Lifecycle } from './lifecycle.js'
import type { Hold } from './options.js'
import type { Pressure } from './pressure/index.js'
import { unservedWarner, urlRulesOf } from './probes/port.js'
import { dismiss } from './shutdown/dismiss.js'
import { HANDLER_REMEDY } from './shutdown/in-flight.js'
import { fastifyCliGrace } from './shutdown/launchers.js'
import type { AppTraffic } from './shutdown/traffic.js'

const { isPrototypeOf } = Object.prototype

interface Parts { traffic: AppTraffic, pressure: Pressure, hold: Hold }

/** `app` is the instance in which the plugin was registered. */
export function hostFor (app: FastifyInstance, lifecycle: Lifecycle, parts: Parts): Host {
  const { root, beforeServing, beforeClosing, closed } = lifecycle
  return {
    name: 'app',
    words: { scope: 'app.asyncInit', lastStep: 'onReady', whenToAdd: 'while plugins load' },
    log: app.log,
    app,
    beforeServing,
    beforeClosing,
    closed,
    traffic: trafficFor(lifecycle, parts),
    vet: (spec) => checkDecorator(app, spec),
    add: (spec) => lifecycle.add(spec),
    owns: (value) => value === root || value === root.server || isPrototypeOf.call(root, value as object),
    // A warm-up may call inject(), which waits for ready(). So it has to run after ready(), not inside it.
    loaded: () => root.ready(),
    close: () => root.close()
  }
}

function trafficFor (lifecycle: Lifecycle, { traffic, pressure, hold }: Parts): Traffic {
  const { root, engine } = lifecycle
  const { inFlight } = traffic
  return {
    get accepting () {
      return traffic.accepting
    },
    get overloaded () {
      return pressure.blocksReadiness()
    },
    urlRules: urlRulesOf(root),
    grace: () => fastifyCliGrace(root),
    whenAccepting: (callback) => traffic.whenAccepting(callback),
    noteUnserved: unservedWarner(root),
    whenFailureIsUnseen (callback) {
      // listen() does not reject when a warm-up fails, or an init under hold: 'requests', so the port would stay open.
      // It does reject when an onReady hook fails, and its caller may then go on with another app.
      const callerKnows = hold === 'listen' && hasCode(engine.error, 'LOAD_FAILED') && !traffic.accepting
      if (!callerKnows) void engine.initialized.then(callback, hold === 'requests' ? callback : ignore)
    },
    dismiss: (cause, limits) => dismiss(lifecycle, traffic, cause, limits),
    cut: () => inFlight.cut(),
    abandon: () => ({ abandoned: inFlight.abandonHandlers(), remedy: HANDLER_REMEDY }),
    describe: () => ({ connections: inFlight.count, requests: inFlight.describe() })
  }
}
