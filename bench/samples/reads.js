// The cost of get() and of a call through a proxy, in ns, with the build in the folder `root`.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import Fastify from 'fastify'

const { root } = JSON.parse(process.argv[2])
const { default: asyncInit, defineComponent } = await import(pathToFileURL(join(root, 'dist/index.mjs')))
const components = Array.from({ length: 8 }, (_, i) =>
  defineComponent({ name: `component ${i}`, init: async () => ({ one: 1, call: () => 1 }) }))
const app = await Fastify().register(asyncInit, { components }).ready()
const { get, proxy } = app.asyncInit
const proxies = components.map(proxy)

/** The fastest of several batches, since a busy machine only ever adds time. */
async function nsEach (count, batch) {
  let best = Infinity
  for (let round = 0; round < 15; round++) {
    const start = performance.now()
    if (await batch(count) !== count) throw new Error('A read gave a wrong value')
    best = Math.min(best, (performance.now() - start) * 1e6 / count)
  }
  return best
}

const getNs = await nsEach(400_000, (count) => {
  let sum = 0
  for (let i = 0; i < count; i++) sum += get(components[i % 8]).one
  return sum
})
const proxyNs = await nsEach(30_000, async (count) => {
  let sum = 0
  for (let i = 0; i < count; i++) sum += await proxies[i % 8].call()
  return sum
})
await app.close()
console.log(JSON.stringify({ getNs, proxyNs }))
