// Preloaded in an app. When the app listens, this writes its times to the file that TIMES names, and exits.
const { subscribe } = require('node:diagnostics_channel')
const { existsSync, readFileSync, writeFileSync } = require('node:fs')

const SCHEDSTAT = '/proc/thread-self/schedstat'
const nodeMs = performance.now()
/** The start of the process, on the clock that V8's samples have. */
const originMs = Number(process.hrtime.bigint()) / 1e6 - performance.now()

subscribe('fastify.initialization', ({ fastify }) => fastify.server.once('listening', () => {
  const ms = performance.now()
  const queuedMs = existsSync(SCHEDSTAT) ? readFileSync(SCHEDSTAT, 'latin1').split(' ')[1] / 1e6 : 0
  writeFileSync(process.env.TIMES, JSON.stringify({ ms, queuedMs, nodeMs, originMs }))
  process.exit()
}))
