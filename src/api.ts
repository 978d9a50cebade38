// Implements the public `Scope` interface: checks each method's arguments and passes the call to the engine's parts.
import type { Boot } from './boot.js'
import { findCommand } from './commands.js'
import { specOf } from './define/spec.js'
import type { Setup } from './host.js'
import type { Probes } from './probes/probes.js'
import { Run } from './run-scope.js'
import { proxyFor } from './run/values.js'
import type { Scope } from './scope.js'
import type { Shutdown } from './shutdown/sequence.js'
import { isThenable } from './support/promises.js'
import { quote } from './support/text.js'
import { is, objectOf, validate } from './support/validate.js'

const promiseRule = { expected: 'a promise', test: isThenable }
const refreshRule = objectOf({ grace: is.delay })
const DEFAULT_GRACE_MS = 30_000

/** The object that users hold. No method needs `this`, so each can be taken out: `const { get } = scope`. */
export function createApi (boot: Boot, setup: Setup, shutdown: Shutdown, probes: Probes): Scope {
  const { runner, work } = boot
  const run = new Run(boot, setup, shutdown)
  const close = (): Promise<void> => setup.host.close()
  return {
    add: (component) => setup.host.add(specOf(component, 'The argument of add()')),
    get: (component) => runner.get(specOf(component, 'The argument of get()')) as never,
    peek: (component) => runner.peek(specOf(component, 'The argument of peek()')) as never,
    // Arguments are counted so that `wait(db)` throws if a circular import has left `db` undefined. Otherwise it would
    // silently mean `wait()`, for the whole boot.
    async wait (...args: unknown[]) {
      if (args.length > 0) return boot.wait(specOf(args[0], 'The argument of wait()')) as never
      const command = runner.caller ? undefined : findCommand()
      const ready = boot.waitUntilReady()
      return (command?.hold(setup.scope, 'wait', ready) ?? ready) as never
    },
    proxy (component) {
      const spec = specOf(component, 'The argument of proxy()')
      return proxyFor(spec.name, () => boot.wait(spec)) as never
    },
    async refresh (component, options = {}) {
      const spec = specOf(component, 'The first argument of refresh()')
      validate(options, refreshRule, () => `The options object of refresh() for ${quote(spec.name)}`)
      return boot.refresh(spec, options.grace ?? DEFAULT_GRACE_MS)
    },
    unready: (name) => boot.health.unready(name),
    shutdown: (error) => shutdown.run(error),
    waitUntil: function waitUntil (promise) {
      validate(promise, promiseRule, () => 'The argument of waitUntil()')
      const site = {}
      Error.captureStackTrace(site, waitUntil)
      work.add(promise, site)
    },
    idle: () => work.idle(),
    run: (job?: (scope: Scope) => unknown) => run.call(job) as never,
    close,
    [Symbol.asyncDispose]: close,
    signal: work.signal,
    health: () => probes.readiness.health(),
    report: () => boot.report(),
    get state () {
      return boot.state
    },
    get probeAddress () {
      return probes.address
    }
  }
}
