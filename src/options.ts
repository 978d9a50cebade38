// The options that `createScope()` and the plugin share: their public types, their validation and their defaults.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { availableParallelism, constants } from 'node:os'
import type { AnyComponent } from './define/component.js'
import { type Override, readOverrides } from './define/override.js'
import { checksRule, findSpec, type Spec, specOf, withoutUndefined } from './define/spec.js'
import { errors } from './errors.js'
import type { Scope } from './scope.js'
import { is, type Rule, type Rules, switchOr, validate } from './support/validate.js'
import type { CheckOptions, Health } from './types.js'

/** The paths of the three probes, and an optional port for them alone. */
export interface ProbeOptions {
  /** The path of the readiness probe. `false` leaves the path to the app. Default: '/ready'. */
  ready?: string | false
  /** The path of the liveness probe, or `false`. Default: '/live'. */
  live?: string | false
  /** The path of the startup probe, or `false`. Default: '/startup'. */
  startup?: string | false
  /**
   * Makes the probes' body, synchronously, which is sent as JSON. An `error` in `health` may contain a secret. Default:
   * the status, and the names of the pending and failing components.
   */
  body?: (health: Health) => unknown
  /** Opens a port for the probes alone, which answers during the boot too. Default: none. */
  port?: number
  /** The address to which that port is bound. Default: every address, IPv6 and IPv4. */
  host?: string
  /** Answers the other paths on that port, such as `/metrics`. Default: they get 404. */
  handler?: (request: IncomingMessage, response: ServerResponse) => unknown
}

/** The timing of a graceful shutdown, and the signals that begin one. */
export interface ShutdownOptions {
  /**
   * How long to go on serving after the signal while `/ready` fails, so that load balancers stop sending requests, in
   * ms. Default: 5,000, at most a fifth of `timeout`, and none under a file watcher or after Ctrl-C.
   */
  drainDelay?: number
  /** Time from the signal to a forced exit, in ms. Default: 25,000, or 9,000 on Cloud Run. */
  timeout?: number
  /**
   * The signals that begin a shutdown. Give `[]` if other code handles them: its call of `close()` then drains.
   * Default: SIGTERM and SIGINT.
   */
  signals?: readonly NodeJS.Signals[]
}

/** The options that both the plugin and `createScope()` take. */
export interface CommonOptions {
  /** The components to start at once, with their dependencies. `false` is skipped, for `enabled && component`. */
  components?: readonly (AnyComponent | false)[]
  /** How many inits may run at once. Default: 8 × (cores + 1). */
  concurrency?: number
  /** How many worker threads `runInThread` may use. Default: cores + 1. */
  threads?: number
  /** Deadline for the whole boot, in ms. Default: 300,000. */
  startupTimeout?: number
  /** How the components' `check` functions run. A component's own `checks` overrides it. */
  checks?: CheckOptions
  /** Drains, closes and exits on a signal. `true` takes the defaults of `ShutdownOptions`. Default: false. */
  shutdown?: boolean | ShutdownOptions
  /**
   * With `false`, no component's `start` or `loop` is called, so a script that shares a consumer takes no job.
   * Default: true.
   */
  start?: boolean
  /** The last step of closing, also after a failed boot. Flush spans and logs here. */
  afterClose?: () => unknown
  /** Values that replace components, for tests: an array of `override(component, value)`, or `{ name: value }`. */
  overrides?: readonly Override[] | Record<string, unknown>
  /** Each init's duration in ms by name, from an earlier boot. When slots are short, the longest chain starts first. */
  durations?: Record<string, number>
}

/** A pino logger, or any object with `info`, `warn` and `error`, such as `console`. */
export type Logger = Record<'info' | 'warn' | 'error', (...args: never[]) => unknown>

/** The options of `createScope()`. */
export interface ScopeOptions extends CommonOptions {
  /** Probes on a port of their own. Default: none. */
  probes?: false | ProbeOptions & { port: number }
  /** Runs after the inits, and before any `start`; `/ready` waits for it. */
  warmUp?: (scope: Scope, context: { readonly signal: AbortSignal }) => unknown
  /** Where the scope logs. Default: warnings and errors go to stderr, until an app adopts the scope. */
  logger?: Logger
}

/** @internal The options that a host passes to the engine, after validating them against `OPTION_RULES`. */
export interface EngineOptions extends Omit<ScopeOptions, 'probes'> {
  probes?: boolean | ProbeOptions
}

/** @internal */
export type Probe = 'startup' | 'ready' | 'live'
/** @internal */
export type ProbeSettings = Omit<ProbeOptions, Probe> & { paths: [Probe, string][] }
/** @internal */
export interface ShutdownSettings extends Required<ShutdownOptions> {
  /** Which of the timings the user has set. Only the others are fitted to the platform. */
  chosen: { drainDelay: boolean, timeout: boolean }
}

/** @internal The options, checked and with their defaults. */
export interface Settings {
  concurrency: number
  threads: number
  startupTimeout: number
  probes: ProbeSettings | undefined
  checks: Required<CheckOptions>
  warmUp: EngineOptions['warmUp']
  shutdown: ShutdownSettings | undefined
  afterClose: EngineOptions['afterClose']
  overrides: Map<string, unknown>
  /** The overrides were given as `{ name: value }`. A name may be misspelt, so each has to match a component. */
  overridesByName: boolean
  durations: Map<string, number>
  /** Under `cache` and `verify`: no init runs, only `create` or `placeholder`, and each component is ready at once. */
  dryRun: boolean
  /** Whether each component's `start` and `loop` are called. */
  start: boolean
}

const path: Rule = {
  expected: 'a plain path such as "/ready", or false',
  test: (value) => value === false || (typeof value === 'string' && /^\/[\w\-./~]*$/.test(value))
}

const signal: Rule = {
  expected: 'the name of a signal that a process can handle, such as "SIGTERM"',
  test: (value) =>
    typeof value === 'string' && Object.hasOwn(constants.signals, value) && value !== 'SIGKILL' && value !== 'SIGSTOP'
}

/** @internal The rules for the options that every host takes. */
export const OPTION_RULES: Rules = {
  components: is.array,
  concurrency: is.count,
  threads: is.finiteCount,
  startupTimeout: is.limit,
  probes: switchOr({
    ready: path,
    live: path,
    startup: path,
    body: is.function,
    port: {
      expected: 'a whole number from 0 to 65535',
      test: (value) => Number.isInteger(value) && (value as number) >= 0 && (value as number) <= 65535
    },
    host: is.text,
    handler: is.function
  }),
  checks: checksRule,
  warmUp: is.function,
  shutdown: switchOr({ drainDelay: is.delay, timeout: is.period, signals: is.array }),
  start: is.boolean,
  afterClose: is.function,
  overrides: {
    expected: 'an object, or an array of override()',
    test: (value) => is.record.test(value) || Array.isArray(value)
  },
  durations: is.record
}

const DEFAULT_CHECKS = { interval: 5000, timeout: 1000, failures: 2, atStart: false, affectsReadiness: true }

/** @internal The subject of an error about an option. */
export const optionsOwner = (): string => 'The options object of fastify-async-init'

/** @internal */
export function readComponents ({ components = [] }: CommonOptions): Spec[] {
  return Array.from(
    components,
    (component, i) => component !== false && (findSpec(component) ?? specOf(component, `The option "components[${i}]"`))
  ).filter((spec) => spec !== false)
}

/**
 * @internal Fills in the defaults of options that have passed `OPTION_RULES`, and checks what those rules cannot, such
 * as one field against another.
 */
export function readSettings (options: EngineOptions): Settings {
  const durations = new Map(Object.entries(options.durations ?? {}))
  for (const [name, ms] of durations) validate(ms, is.amount, optionsOwner, `durations.${name}`)
  const { checks = {} } = options
  const cores = availableParallelism()
  return {
    concurrency: options.concurrency ?? 8 * (cores + 1),
    threads: options.threads ?? cores + 1,
    startupTimeout: options.startupTimeout ?? 300_000,
    probes: readProbes(options.probes ?? false),
    checks: { ...DEFAULT_CHECKS, ...withoutUndefined(checks) },
    warmUp: options.warmUp,
    shutdown: options.shutdown ? readShutdown(options.shutdown) : undefined,
    afterClose: options.afterClose,
    overrides: readOverrides(options.overrides ?? {}),
    overridesByName: !Array.isArray(options.overrides),
    durations,
    dryRun: false,
    start: options.start ?? true
  }
}

function readProbes (option: boolean | ProbeOptions): ProbeSettings | undefined {
  if (!option) return undefined
  const given = option === true ? {} : option
  const { ready = '/ready', live = '/live', startup = '/startup', port, host, body, handler } = given
  const paths = Object.entries({ startup, ready, live }).filter(([, url]) => url !== false) as [Probe, string][]
  if (new Set(paths.map(([, url]) => url)).size < paths.length) {
    throw errors.invalid('The option "probes"', 'three different paths', `${ready}, ${live} and ${startup}`)
  }
  if (port === undefined && (host ?? handler) !== undefined) {
    throw errors.invalid('The option "probes.port"', `set along with "probes.${host ? 'host' : 'handler'}"`, 'missing')
  }
  return { paths, port, host, body, handler }
}

/** @internal */
export function readShutdown (option: true | ShutdownOptions): ShutdownSettings {
  const given = option === true ? {} : option
  const { timeout = 25_000, drainDelay = Math.min(5000, timeout / 5), signals = ['SIGTERM', 'SIGINT'] as const } = given
  for (const [i, name] of signals.entries()) validate(name, signal, optionsOwner, `shutdown.signals[${i}]`)
  if (drainDelay >= timeout) {
    throw errors.invalid('The option "shutdown.drainDelay"', `less than "shutdown.timeout" (${timeout})`, drainDelay)
  }
  const chosen = { drainDelay: given.drainDelay !== undefined, timeout: given.timeout !== undefined }
  return { drainDelay, timeout, signals: [...new Set(signals)], chosen }
}
