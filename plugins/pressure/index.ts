// The option `pressure`: loads @fastify/under-pressure, and fails readiness while pressure lasts.
import type { FastifyInstance, onRequestHookHandler, RouteOptions } from 'fastify'
import fp from 'fastify-plugin'
import { loadErrorLibrary } from '../../src/errors.js'
import { say } from '../../src/hosting.js'
import type { Lifecycle } from '../lifecycle.js'
import type { PressureOptions } from '../options.js'
import { PressureHealth } from './health.js'
import { refuseUnread, uselessLimits } from './options.js'
import { BOOT_SAMPLES, Freezes, type Gauge, Samples } from './samples.js'
import { pauseLoading } from '../private/avvio.js'

type Handler = NonNullable<PressureOptions['pressureHandler']>
/** The last two arguments of a `pressureHandler`: which limit was passed, and the measured value. */
type Reason = [type: string, value: number | undefined]

/** Pressure counts as lasting, and fails readiness, after this many samples in a row. */
const LASTING_SAMPLES = 3

function refusal ({ customError, message = 'Service Unavailable', retryAfter }: PressureOptions): Handler {
  const createError = loadErrorLibrary()
  const error = new ((customError ?? createError('FST_UNDER_PRESSURE', message, 503)) as new () => Error)()
  return (_request, reply) => {
    void reply.code(503).header('retry-after', retryAfter || 10)
    return Promise.reject(error)
  }
}

/**
 * Sheds a request in the same way as `handlePressure` in
 * https://github.com/fastify/under-pressure/blob/v9.2.0/index.js
 */
function shed (reason: Reason, fallback: Handler, ...[request, reply, done]: Parameters<onRequestHookHandler>): void {
  const handler = (request.routeOptions.config as PressureOptions).pressureHandler ?? fallback
  const result: unknown = handler(request, reply, ...reason)
  if (result instanceof Promise) result.then(() => done(), done)
  else if (result === undefined || result === null) done()
  else void reply.send(result)
}

/** Load shedding by @fastify/under-pressure, and what it means for readiness. */
export class Pressure {
  /** The decorators of our copy of under-pressure, once it has loaded. */
  #gauge: Gauge | undefined
  #ours: Samples | undefined
  /** The samples of a copy of under-pressure that the app registered itself. */
  #apps: Samples | undefined
  #health: PressureHealth | undefined
  #freezes: Freezes | undefined
  #lasting = false
  #everReady = false

  constructor (
    private readonly app: FastifyInstance,
    private readonly lifecycle: Lifecycle,
    private readonly options: PressureOptions | undefined
  ) {
    let timer: NodeJS.Timeout | undefined
    lifecycle.engine.events.on('state', ({ state }) => {
      clearInterval(timer)
      this.#freezes = undefined
      if (state === 'ready') timer = this.#startWatching()
    })
  }

  blocksReadiness (): boolean {
    if (this.options?.affectsReadiness === false) return false
    // The app's own copy sheds load on samples taken during the boot, so the app is not ready until that has stopped.
    this.#everReady ||= !this.#apps?.gauge.isUnderPressure()
    return this.#lasting || !this.#everReady || this.#health?.failedAtStart === true
  }

  /** Loads under-pressure without its decorators, so that the app may register a copy too, before or after. */
  shed (): void {
    const { options, lifecycle: { root, engine } } = this
    if (!options) return
    for (const warning of uselessLimits(options)) say(root.log, 'warn', warning)
    const { healthCheck, healthCheckInterval } = options
    const health = this.#health = healthCheck && new PressureHealth(this.lifecycle, healthCheck, healthCheckInterval)
    const pressureHandler = options.pressureHandler ?? refusal(options)
    const gauge = {} as Gauge
    const scope = Object.assign(Object.create(root) as FastifyInstance, {
      decorate: (name: string, value: unknown) => Object.assign(gauge, { [name]: value }),
      addHook: (name: 'onRequest', hook: onRequestHookHandler) =>
        root.addHook(name, name === 'onRequest' ? this.#screen(hook, gauge.isUnderPressure, pressureHandler) : hook),
      route: ({ handler, ...route }: RouteOptions) => root.route({
        ...route,
        handler (request, reply) {
          const handle = (): unknown => handler.call(this, request, reply)
          return health ? health.answer(handle) : handle()
        }
      })
    })
    pauseLoading(this.app, engine, async () => {
      const underPressure = require('@fastify/under-pressure') as typeof import('@fastify/under-pressure').default
      return fp(async () => {
        // under-pressure's default, 'cumulative', would count a busy boot against the server long after.
        const eventLoopUtilizationMode = options.eventLoopUtilizationMode ?? 'interval'
        const given = { ...options, eventLoopUtilizationMode, healthCheck: health?.call, pressureHandler }
        await refuseUnread(given, underPressure, (watched) => underPressure(scope, watched))
        if (health) {
          const { isUnderPressure } = gauge
          gauge.isUnderPressure = () => health.failedAtStart || isUnderPressure()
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

  /**
   * Wraps under-pressure's `onRequest` hook. While the event loop's samples reflect the boot or a frozen process, they
   * must not shed requests. But the hook stops at the first limit that is passed, and calls a route's own handler
   * directly. So it is bypassed then, and the other limits are applied here.
   * https://github.com/fastify/under-pressure/blob/v9.2.0/index.js
   */
  #screen (hook: onRequestHookHandler, isUnderPressure: () => boolean, handler: Handler): onRequestHookHandler {
    const applies = (): boolean => {
      if (!isUnderPressure()) return !this.#health?.failedAtStart
      // After a freeze, a request may come before the next poll.
      this.#noteFreeze()
      return this.#ours?.trusted === true
    }
    const otherReason = (): Reason | undefined => this.#otherReason()
    return function shedLoad (request, reply, done) {
      if (applies()) return hook.call(this, request, reply, done)
      const reason = otherReason()
      if (reason) shed(reason, handler, request, reply, done)
      else done()
    }
  }

  /** The reason to shed load apart from the event loop, if there is one: memory, or the health check. */
  #otherReason (): Reason | undefined {
    const { maxHeapUsedBytes, maxRssBytes } = this.options!
    const { heapUsed, rssBytes } = this.#gauge!.memoryUsage()
    if (maxHeapUsedBytes && heapUsed > maxHeapUsedBytes) return ['heapUsedBytes', heapUsed]
    if (maxRssBytes && rssBytes > maxRssBytes) return ['rssBytes', rssBytes]
    return this.#health?.failing ? ['healthCheck', undefined] : undefined
  }

  #noteFreeze (): void {
    if (this.#freezes?.happened()) for (const samples of [this.#ours, this.#apps]) samples?.noteFreeze()
  }

  #startWatching (): NodeJS.Timeout | undefined {
    const { app } = this
    if (this.#gauge) this.#ours = new Samples(this.#gauge, BOOT_SAMPLES, () => Boolean(this.#otherReason()))
    if (app.hasDecorator('isUnderPressure') && app.isUnderPressure !== this.#gauge?.isUnderPressure) {
      this.#apps = new Samples(app, 0)
    }
    const watches = [this.#ours, this.#apps].filter((watch) => watch !== undefined)
    if (watches.length === 0) return undefined

    const sampleInterval = this.options?.sampleInterval ?? 1000
    const period = Math.min(sampleInterval, 100)
    this.#freezes = new Freezes(period, LASTING_SAMPLES * Math.max(sampleInterval, 1000))
    return setInterval(() => {
      this.#noteFreeze()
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
      this.lifecycle.engine.updateReadiness()
    }, period).unref()
  }
}
