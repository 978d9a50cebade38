// Times the real plugins from registration to ready: one alone, all in series, or all in a group.
import 'mysql2/promise'
import Fastify from 'fastify'
import asyncInit, { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import { members } from '../support/real-plugins.js'

const { urls, name } = JSON.parse(process.argv[2])
const all = members(urls)
const chosen = all[name] ? [all[name]] : Object.values(all)
const body = async (app) => chosen.flatMap((member) => member.plugins).forEach((plugin) => app.register(...plugin))

// Every variant has asyncInit, so that the group is the only difference.
const app = Fastify()
await app.register(asyncInit)
const start = performance.now()
app.register(name === 'parallel group' ? parallel(body) : fp(body))
await app.ready()
const ms = performance.now() - start
await Promise.all(chosen.map((member) => member.use(app)))
await app.close()
console.log(JSON.stringify({ ms }))
