import createError from '@fastify/error'
import type { FastifyInstance, onRequestHookHandler, RouteOptions } from 'fastify'
import fp from 'fastify-plugin'
import type { Lifecycle } from './lifecycle.js'
import type { PressureOptions } from './options.js'
import { PressureHealth } from './pressure-health.js'
import { pauseLoading } from './private/avvio.js'

type Gauge = Pick<FastifyInstance, 'isUnderPressure' | 'memoryUsage'>
type Handler = NonNullable<PressureOptions['pressureHandler']>

/** Samples in a row that make pressure lasting. */
const LASTING_SAMPLES = 3
/** When boot ends, the latest sample and the one being taken both measure the boot, not the traffic. */
const BOOT_SAMPLES = 2

/** Follows the samples of one copy of @fastify/under-pressure, which announces none of them. */
class Watch {
  /** Samples taken since the app became ready. */
  samples = 0
  streak = 0
  #last: string

  constructor (readonly gauge: Gauge, private readonly skip: number) {
    this.#last = JSON.stringify(gauge.memoryUsage())
  }

  poll (): void {
    const sample = JSON.stringify(this.gauge.memoryUsage())
    if (sample === this.#last) return
    this.#last = sample
    this.streak = ++this.samples >= this.skip && this.gauge.isUnderPressure() ? this.streak + 1 : 0
  }
}

/** A hook that treats a request as under-pressure does when its health check has failed. */
function shedWhile (failing: () => boolean, fallback: Handler): onRequestHookHandler {
  return (request, reply, done) => {
    if (!failing()) return done()
    const handler = (request.routeOptions.config as PressureOptions).pressureHandler ?? fallback
    const result: unknown = handler(request, reply, 'healthCheck', undefined)
    if (result instanceof Promise) result.then(() => done(), done)
    else if (result === undefined || result === null) done()
    else void reply.send(result)
  }
}

/** Load shedding by @fastify/under-pressure, and what it means for readiness. */
export class Pressure {
  /** The decorators of our copy of under-pressure, once it has loaded. */
  #gauge: Gauge | undefined
  #ours: Watch | undefined
  /** Follows a copy that the app registered itself. */
  #apps: Watch | undefined
  #health: PressureHealth | undefined
  #lasting = false
  #everReady = false

  constructor (
    private readonly app: FastifyInstance,
    private readonly lifecycle: Lifecycle,
    private readonly options: PressureOptions | undefined
  ) {
    let timer: NodeJS.Timeout | undefined
    lifecycle.boot.events.on('state', ({ state }) => {
      clearInterval(timer)
      if (state === 'ready') timer = this.#startWatching()
    })
  }

  blocksReadiness (): boolean {
    if (this.options?.affectsReadiness === false) return false
    // The app's own copy sheds on samples taken during boot, so readiness starts once it has stopped.
    this.#everReady ||= !this.#apps?.gauge.isUnderPressure()
    return this.#lasting || !this.#everReady || this.#health?.failedAtStart === true
  }

  /** Loads under-pressure without its decorators, so that the app may register a copy too, before or after. */
  shed (): void {
    const { options, lifecycle: { root, boot } } = this
    if (!options) return
    const { healthCheck, healthCheckInterval } = options
    const health = this.#health = healthCheck && new PressureHealth(root, boot, healthCheck, healthCheckInterval)
    const pressureHandler = this.#handler(options)
    const gauge = {} as Gauge
    const scope = Object.assign(Object.create(root) as FastifyInstance, {
      decorate: (name: string, value: unknown) => Object.assign(gauge, { [name]: value }),
      addHook: root.addHook.bind(root),
      route: ({ handler, ...route }: RouteOptions) => root.route({
        ...route,
        handler (request, reply) {
          const handle = (): unknown => handler.call(this, request, reply)
          return health ? health.answer(handle) : handle()
        }
      })
    })
    pauseLoading(this.app, boot, async () => {
      const underPressure = require('@fastify/under-pressure') as typeof import('@fastify/under-pressure').default
      return fp(async () => {
        // under-pressure's default, 'cumulative', would count a busy boot against the server long after.
        const eventLoopUtilizationMode = options.eventLoopUtilizationMode ?? 'interval'
        await underPressure(scope, { ...options, eventLoopUtilizationMode, healthCheck: health?.call, pressureHandler })
        if (health) {
          const { isUnderPressure } = gauge
          gauge.isUnderPressure = () => health.failedAtStart || isUnderPressure()
          root.addHook('onRequest', shedWhile(() => health.failedAtStart && !isUnderPressure(), pressureHandler))
        }
        this.#gauge = gauge
      }, { name: 'async-init-pressure' })
    })
    root.addHook('onReady', async () => {
      for (const [name, value] of Object.entries(gauge)) {
        if (!root.hasDecorator(name)) root.decorate<unknown>(name, value)
      }
    })
  }

  /** Lets requests through while the event-loop samples still measure the boot. */
  #handler (options: PressureOptions): Handler {
    const { pressureHandler, customError, message = 'Service Unavailable', retryAfter = 10 } = options
    const error = new ((customError ?? createError('FST_UNDER_PRESSURE', message, 503)) as new () => Error)()
    return (request, reply, type, value) => {
      if (type.startsWith('eventLoop') && (this.#ours?.samples ?? 0) < BOOT_SAMPLES) return
      if (pressureHandler) return pressureHandler(request, reply, type, value)
      void reply.code(503).header('retry-after', retryAfter)
      return Promise.reject(error)
    }
  }

  #startWatching (): NodeJS.Timeout | undefined {
    const { app } = this
    if (this.#gauge) this.#ours = new Watch(this.#gauge, BOOT_SAMPLES)
    if (app.hasDecorator('isUnderPressure') && app.isUnderPressure !== this.#gauge?.isUnderPressure) {
      this.#apps = new Watch(app, 0)
    }
    const watches = [this.#ours, this.#apps].filter((watch) => watch !== undefined)
    if (watches.length === 0) return undefined

    return setInterval(() => {
      for (const watch of watches) watch.poll()
      const strained = watches.find((watch) => watch.streak >= LASTING_SAMPLES)
      if (strained && !this.#lasting) {
        app.log.warn(
          strained.gauge.memoryUsage(),
          `The service has been under pressure for ${LASTING_SAMPLES} samples`
        )
      }
      if (!strained && this.#lasting) app.log.info('The service is no longer under pressure')
      this.#lasting = strained !== undefined
      this.lifecycle.boot.health.changed()
    }, Math.min(this.options?.sampleInterval ?? 100, 100)).unref()
  }
}
