// The three ways to run components, for the property tests.
import Fastify from 'fastify'
import asyncInit, { createScope } from 'fastify-async-init'
import { recorder } from './scope.js'

export const ticks = async (count) => {
  for (let i = 0; i < count; i++) await new Promise(setImmediate)
}

/** Each begins a boot. `booted` settles with it, and `begun` is false while closing would not yet reach the scope. */
export const HOSTS = {
  'an app' (components, options) {
    const app = Fastify().register(asyncInit, { components: components.toReversed(), ...options })
    return {
      booted: () => app.ready().then(() => app.asyncInit.wait()),
      begun: () => app.asyncInit !== undefined,
      close: () => app.close()
    }
  },
  'a scope alone' (components, options, { after }) {
    const scope = createScope({ components: components.toReversed(), logger: recorder(), ...options })
    return { booted: () => ticks(after % 3).then(() => scope.wait()), begun: () => true, close: scope.close }
  },
  'a scope that an app adopts' (components, options, { after, early }) {
    const count = 1 + early % components.length
    const scope = createScope({ components: components.slice(0, count).reverse(), logger: recorder(), ...options })
    const app = Fastify()
    async function booted () {
      await ticks(after)
      await app.register(asyncInit, { scope, components: components.slice(count) }).ready()
      await scope.wait()
    }
    return { booted, begun: () => true, close: scope.close }
  }
}
