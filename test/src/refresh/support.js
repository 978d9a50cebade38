import { defineComponent } from 'fastify-async-init'
import { latch, until } from '../../support/app.js'
import { open, recorder } from '../../support/scope.js'

/**
 * A component whose values are { id: 'db1' }, { id: 'db2' } and so on, with what `fields.init` returns as `got`.
 * It writes 'init db1', 'close db1' and, with `steps`, 'start db1' and 'drain db1' to `events`.
 */
export function versioned (events, name, { init, steps, ...fields } = {}) {
  let count = 0
  const note = (step) => ({ id }) => void events.push(`${step} ${id}`)
  const component = defineComponent({
    name,
    async init (context) {
      const id = `${name}${++count}`
      events.push(`init ${id}`)
      const { next } = component
      component.next = undefined
      await next?.(context)
      return { id, got: await init?.(context, count), whoami: () => id }
    },
    ...steps && { start: note('start'), drain: note('drain') },
    close: note('close'),
    ...fields
  })
  return Object.assign(component, {
    /** Its next init waits until the result is resolved, or its signal aborts. `begun` resolves with the context. */
    hold () {
      const [gate, begun] = [latch(), latch()]
      component.next = (context) => {
        begun.resolve(context)
        context.signal.addEventListener('abort', () => gate.reject(context.signal.reason))
        return gate.promise
      }
      return Object.assign(gate, { begun: begun.promise })
    },
    failNext () {
      component.next = () => Promise.reject(new Error('planned'))
    }
  })
}

/** A ready scope, with its log in `lines`. `events` is emptied. */
export async function ready (t, events, components, options) {
  const logger = recorder()
  const scope = open(t, { components, logger, ...options })
  await scope.wait()
  events.length = 0
  return Object.assign(scope, { lines: logger.lines, ids: (...all) => all.map((each) => scope.get(each)?.id) })
}

export const NOW = { grace: 0 }
export const has = (events, event) => until(() => events.includes(event))
export const aborted = (signal) => new Promise((resolve) => signal.addEventListener('abort', resolve))
export const codeOf = (promise) => promise.then(() => 'resolved', (error) => error.code.replace('FST_ASYNC_INIT_', ''))
