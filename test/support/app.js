import Fastify from 'fastify'
import asyncInit, { defineComponent } from 'fastify-async-init'

/** A new object each time, since listen() changes it. */
export const loopback = (port = 0) => ({ host: '127.0.0.1', port })

/** An app with the plugin, closed when the test ends. `app.logs` holds its log records. */
export function build (t, options = {}, fastifyOptions = {}) {
  const app = bare(t, fastifyOptions)
  app.register(asyncInit, options)
  return app
}

export function bare (t, fastifyOptions = {}) {
  const logs = []
  const app = Fastify({ logger: { stream: { write: (line) => logs.push(JSON.parse(line)) } }, ...fastifyOptions })
  t.teardown(() => app.close().catch(() => {}))
  return app.decorate('logs', logs)
}

export function latch () {
  const result = {}
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }))
  return result
}

/**
 * A component that the test ends by hand, with `finish` or `fail`. `started` resolves with its
 * context. It writes 'start name' and 'close name' to `events`.
 */
export function manual (events, name, fields = {}) {
  const start = latch()
  const end = latch()
  const component = defineComponent({
    name,
    init (context) {
      events.push(`start ${name}`)
      start.resolve(context)
      context.signal.addEventListener('abort', () => fields.stubborn || end.reject(context.signal.reason))
      return end.promise
    },
    close: () => void events.push(`close ${name}`),
    ...Object.fromEntries(Object.entries(fields).filter(([key]) => key !== 'stubborn'))
  })
  return Object.assign(component, {
    started: start.promise,
    finish: (value = name) => end.resolve(value),
    fail: end.reject
  })
}

/** The same, but its init returns its name at once. */
export function instant (events, name, fields) {
  const component = manual(events, name, fields)
  component.finish()
  return component
}

/** Adds GET /slow, which answers when the test calls `finish`. */
export function slowRoute (app, events) {
  const [arrived, end] = [latch(), latch()]
  app.get('/slow', async () => {
    arrived.resolve()
    await end.promise
    events.push('answered')
    return 'done'
  })
  return { arrived: arrived.promise, finish: end.resolve }
}

/** Lets all that is already due happen. */
export async function settle () {
  for (let i = 0; i < 10; i++) await new Promise(setImmediate)
}

/** Waits for a condition that no event announces. The test's own time-out bounds it. */
export async function until (condition) {
  for (;;) {
    const result = await condition()
    if (result) return result
    await new Promise((resolve) => setTimeout(resolve, 5))
  }
}

export function rejection (promise) {
  return Promise.resolve(promise).then(
    () => {
      throw new Error('expected a rejection')
    },
    (error) => error
  )
}

/** An object whose `settled` turns true when the promise does. */
export function watch (promise) {
  const state = { settled: false, promise }
  const mark = () => {
    state.settled = true
  }
  promise.then(mark, mark)
  return state
}

export async function statusOf (app, url) {
  return (await app.inject(url)).statusCode
}
