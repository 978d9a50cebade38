import assert from 'node:assert/strict'
import { once } from 'node:events'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { Worker } from 'node:worker_threads'
import Fastify from 'fastify'
import asyncInit, { defineComponent } from 'fastify-async-init'
import crunch from '../support/crunch.js'

const { name, rounds } = JSON.parse(process.argv[2])
const work = new URL('../support/crunch.js', import.meta.url)
const results = []
const app = Fastify({ pluginTimeout: 60_000 })
const delay = monitorEventLoopDelay({ resolution: 1 })
delay.enable()
await sleep(10)

const start = performance.now()
if (name === 'ours') {
  const init = async ({ runInThread }) => results.push(await runInThread(work, rounds))
  app.register(asyncInit, { components: ['a', 'b'].map((name) => defineComponent({ name, init })) })
} else if (name === 'bare Workers') {
  const code = `import(${JSON.stringify(work)})
    .then((work) => require('node:worker_threads').parentPort.postMessage(work.default(${rounds})))`
  const inWorker = async () => results.push(...await once(new Worker(code, { eval: true }), 'message'))
  app.register(async () => void await Promise.all([inWorker(), inWorker()]))
} else {
  for (let i = 0; i < 2; i++) app.register(async () => void results.push(crunch(rounds)))
}
await app.ready()
const ms = performance.now() - start
await sleep(10)
assert.ok(results.length === 2 && results[0] === results[1])
console.log(JSON.stringify({ ms, delayMs: delay.max / 1e6 }))
