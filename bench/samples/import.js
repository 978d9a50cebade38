// Times the way from the start of the process to a ready app with one route.
import assert from 'node:assert/strict'
import Fastify from 'fastify'
import { CONTENDERS } from '../support/contenders.js'

const name = JSON.parse(process.argv[2])
const app = Fastify().get('/', async () => 'ok')
if (name === 'ours') app.register((await import('fastify-async-init')).default)
else if (name === 'an empty plugin') {
  app.register((await import('fastify-plugin')).default(async () => {}, { name: 'empty', fastify: '5.x' }))
} else if (name !== 'bare Fastify') await import(CONTENDERS[name])
await app.ready()
const ms = performance.now()
assert.equal(app.asyncInit?.state, name === 'ours' ? 'ready' : undefined)
console.log(JSON.stringify({ ms }))
