// The CPU time of loading plugins that do not wait, in series or in a group.
import assert from 'node:assert/strict'
import Fastify from 'fastify'
import asyncInit, { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'

const { members, routes, grouped } = JSON.parse(process.argv[2])
const member = (i) => fp(async (app) => {
  app.decorate(`service${i}`, { i })
  for (let j = 0; j < routes; j++) app.get(`/m${i}/r${j}`, async () => 'ok')
}, { name: `member${i}` })
const plugins = Array.from({ length: members }, (_, i) => member(i))
const body = async (app) => plugins.forEach((plugin) => app.register(plugin))

const app = await Fastify({ pluginTimeout: 100_000 }).register(asyncInit)
const before = process.cpuUsage()
await app.register(grouped ? parallel(body) : fp(body)).ready()
const { user, system } = process.cpuUsage(before)
assert.equal((await app.inject(`/m${members - 1}/r${routes - 1}`)).body, 'ok')
console.log(JSON.stringify({ ms: (user + system) / 1000 }))
