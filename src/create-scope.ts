// `createScope()`: components and their lifecycle without a Fastify app.
import { ScopeEngine } from './engine.js'
import { errors } from './errors.js'
import { type EngineOptions, OPTION_RULES, readComponents, type ScopeOptions } from './options.js'
import type { Scope } from './scope.js'
import { quote } from './support/text.js'
import { is, objectOf, validate } from './support/validate.js'

const optionsRule = objectOf({
  ...OPTION_RULES,
  logger: {
    expected: 'a logger with the methods info, warn and error, such as pino() or console',
    test: (value) => ['info', 'warn', 'error'].every((name) => typeof Object(value)[name] === 'function')
  }
})

/** The plugin's options that a scope refuses. They concern requests, which only an app has. */
const APP_OPTIONS = ['hold', 'pressure']

/**
 * Creates a scope and starts its components' inits at once, with no server. An app may adopt the scope later.
 * @example
 * // A worker, which runs until a signal
 * await createScope({ components: [consumer], probes: { port: 9000 }, shutdown: true }).run()
 * @example
 * // A script
 * await createScope({ components: [db], start: false, shutdown: true }).run(({ get }) => backfill(get(db)))
 */
export function createScope (options: ScopeOptions = {}): Scope {
  const misplaced = is.record.test(options) && APP_OPTIONS.find((name) => name in options)
  if (misplaced) throw errors.notForScope(quote(misplaced), misplaced)
  validate(options, optionsRule, () => 'The options object of createScope()')
  const { probes } = options as EngineOptions
  if (probes && (probes === true || probes.port === undefined)) {
    throw errors.invalid('The option "probes.port"', 'set in a scope, as in probes: { port: 9000 }', 'missing')
  }
  const components = readComponents(options)
  const engine = new ScopeEngine(options)
  engine.begin(components)
  return engine.scope
}
