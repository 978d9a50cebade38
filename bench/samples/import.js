// Times the way from a new app with one route to a ready one.
import assert from 'node:assert/strict'
import Fastify from 'fastify'
import { CONTENDERS } from '../support/contenders.js'

const name = JSON.parse(process.argv[2])
const app = Fastify().get('/', async () => 'ok')
const start = performance.now()
if (name === 'ours') app.register((await import('fastify-async-init')).default)
else if (name === 'an empty plugin') {
  app.register((await import('fastify-plugin')).default(async () => {}, { name: 'empty', fastify: '5.x' }))
} else if (name !== 'bare Fastify') await import(CONTENDERS[name])
await app.ready()
const ms = performance.now() - start
assert.equal(app.asyncInit?.state, name === 'ours' ? 'ready' : undefined)
console.log(JSON.stringify({ ms }))
