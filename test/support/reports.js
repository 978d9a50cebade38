import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import asyncInit, { defineComponent } from 'fastify-async-init'

export const HOSTILE = '</script><img src=x onerror="window.hit=1">\x1b[2J\n&amp;'

/** The report of a real boot of `count` components. The last is optional and fails, and has a hostile name. */
export async function reportOf (count) {
  const components = []
  for (let i = 0; i < count - 1; i++) {
    const dependsOn = Object.fromEntries(
      [i >> 1, Math.floor(i / 3)].filter((at) => at < i).map((at) => [at, components[at]])
    )
    components.push(defineComponent({ name: `service-${i}`, dependsOn, init: () => sleep(5 + (i * 7) % 23) }))
  }
  components.push(
    defineComponent({
      name: HOSTILE,
      optional: true,
      retry: { attempts: 2, delay: 20 },
      init: () => sleep(5).then(() => Promise.reject(new Error(HOSTILE)))
    })
  )
  const app = await Fastify().register(asyncInit, { components, concurrency: 24 }).ready()
  const report = app.asyncInit.report()
  await app.close()
  return report
}
