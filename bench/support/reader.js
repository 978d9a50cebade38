// Times batches of reads with one build. Import it once for each build, so that V8 optimizes each apart.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import Fastify from 'fastify'

async function nsEach (count, batch) {
  const start = performance.now()
  if (await batch(count) !== count) throw new Error('A read gave a wrong value')
  return (performance.now() - start) * 1e6 / count
}

export async function readerFor (root) {
  const { default: asyncInit, defineComponent } = await import(pathToFileURL(join(root, 'dist/index.mjs')))
  const components = Array.from({ length: 8 }, (_, i) =>
    defineComponent({ name: `component ${i}`, init: async () => ({ one: 1, call: () => 1 }) }))
  const app = await Fastify().register(asyncInit, { components }).ready()
  const { get, proxy } = app.asyncInit
  const proxies = components.map(proxy)
  function gets (count) {
    let sum = 0
    for (let i = 0; i < count; i++) sum += get(components[i % 8]).one
    return sum
  }
  async function calls (count) {
    let sum = 0
    for (let i = 0; i < count; i++) sum += await proxies[i % 8].call()
    return sum
  }
  return async () => ({ getNs: await nsEach(100_000, gets), proxyNs: await nsEach(10_000, calls) })
}
