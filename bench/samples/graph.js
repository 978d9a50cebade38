// Times one contender on one graph, from the first definition until the app is ready.
// Imports and Fastify() come before.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import { CONTENDERS } from '../support/contenders.js'
import { graphs } from '../support/graphs.js'

const { contender, graph, concurrency, withDurations } = JSON.parse(process.argv[2])
const { default: arrange } = await import(CONTENDERS[contender])
const nodes = graphs[graph.kind](graph)
let clock = 0
let running = 0
let most = 0
for (const node of nodes) {
  Object.assign(node, { runs: 0, start: 0, end: 0 })
  node.run = async () => {
    node.runs++
    node.start = ++clock
    most = Math.max(most, ++running)
    if (node.ms > 0) await sleep(node.ms)
    running--
    return node.end = ++clock
  }
}
const durations = withDurations ? Object.fromEntries(nodes.map((node) => [node.name, node.ms])) : undefined
const heap = () => {
  globalThis.gc?.()
  return process.memoryUsage().heapUsed / 2 ** 20
}

const app = Fastify({ pluginTimeout: 60_000 })
const heapBefore = heap()
const start = performance.now()
arrange(app, nodes, { concurrency, durations })
await app.ready()
const ms = performance.now() - start

const byName = new Map(nodes.map((node) => [node.name, node]))
for (const node of nodes) {
  assert.ok(
    node.runs === 1 && node.end > 0 && node.deps.every((dep) => byName.get(dep).end < node.start),
    `${node.name} ran wrongly`
  )
}
assert.ok(most <= (concurrency ?? Infinity), 'the bound was broken')
byName.clear()
console.log(JSON.stringify({ ms, heapMb: heap() - heapBefore }))
await app.close()
