// The plugin's options: their public types, their validation and their defaults.
import type { FastifyUnderPressureOptions } from '@fastify/under-pressure'
import type { FastifyInstance } from 'fastify'
import { type EngineOptions, OPTION_RULES, optionsOwner, readComponents, type Spec } from '../src/hosting.js'
import type { CommonOptions, ProbeOptions, Scope } from '../src/index.js'
import { is, objectOf, validate } from '../src/support/validate.js'
import { checkPressure } from './pressure/options.js'

/** The options of `@fastify/under-pressure`, and one more. */
export interface PressureOptions extends FastifyUnderPressureOptions {
  /** Whether pressure that lasts for three samples fails `/ready`. Default: true. */
  affectsReadiness?: boolean
}

/** The options of `app.register(asyncInit, options)`. */
export interface AsyncInitOptions extends CommonOptions {
  /** A scope from `createScope`, whose inits have begun. The app adopts it, and it becomes `app.asyncInit`. */
  scope?: Scope
  /**
   * How traffic is held during the boot: 'listen' keeps the port closed, and 'requests' opens it and answers 503.
   * Default: 'listen'.
   */
  hold?: 'listen' | 'requests'
  /** The routes `/ready`, `/live` and `/startup`. `false` leaves them out. Default: true. */
  probes?: boolean | ProbeOptions
  /** Sheds load with `@fastify/under-pressure`. Default: false. */
  pressure?: false | PressureOptions
  /** Runs after the inits and may call `app.inject`; `/ready` waits for it. */
  warmUp?: (app: FastifyInstance, context: { readonly signal: AbortSignal }) => unknown
}

/** @internal */
export type Hold = NonNullable<AsyncInitOptions['hold']>

/** @internal The plugin's own options, checked and with their defaults. `forEngine` has the others. */
export interface PluginSettings {
  components: Spec[]
  scope: unknown
  hold: Hold
  pressure: PressureOptions | undefined
  forEngine: EngineOptions
}

const optionsRule = objectOf({
  ...OPTION_RULES,
  scope: is.anything,
  hold: { expected: '"listen" or "requests"', test: (value) => value === 'listen' || value === 'requests' },
  pressure: {
    expected: 'false or an object with limits, such as { maxEventLoopDelay: 1000 }',
    test: (value) => value === false || is.record.test(value)
  }
})

/** @internal */
export function readOptions (input: AsyncInitOptions, app: FastifyInstance): PluginSettings {
  // Fastify passes the options of `register` itself to every plugin too, so those are dropped here.
  const { prefix, logLevel, logSerializers, ...options } = input as AsyncInitOptions & Record<string, unknown>
  validate(is.record.test(input) ? options : input, optionsRule, optionsOwner)
  const { components, scope, hold = 'listen', pressure, warmUp, ...common } = options
  return {
    components: readComponents(options),
    scope,
    hold,
    pressure: pressure ? checkPressure(pressure, optionsOwner) : undefined,
    forEngine: { ...common, warmUp: warmUp && ((_scope, context) => warmUp(app, context)) }
  }
}
