import assert from 'node:assert/strict'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import asyncInit, { defineComponent } from 'fastify-async-init'
import crunch from '../support/crunch.js'

const { threaded, rounds } = JSON.parse(process.argv[2])
const results = []
const app = Fastify({ pluginTimeout: 60_000 })
const delay = monitorEventLoopDelay({ resolution: 1 })
delay.enable()
await sleep(10)

const start = performance.now()
if (threaded) {
  const init = async ({ runInThread }) => results.push(await runInThread(new URL('../support/crunch.js', import.meta.url), rounds))
  app.register(asyncInit, { components: ['a', 'b'].map((name) => defineComponent({ name, init })) })
} else {
  for (let i = 0; i < 2; i++) app.register(async () => void results.push(crunch(rounds)))
}
await app.ready()
const ms = performance.now() - start
await sleep(10)
assert.ok(results.length === 2 && results[0] === results[1])
console.log(JSON.stringify({ ms, delayMs: delay.max / 1e6 }))
