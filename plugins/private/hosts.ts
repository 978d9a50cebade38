// Reads private parts of fastify-cli and @fastify/websocket, which both take part in an app's shutdown.
import type { FastifyInstance } from 'fastify'
import { hooksOf } from './fastify.js'
import { warnUnsupported } from './unsupported.js'

/**
 * The `--close-grace-delay` of `fastify start`, if that runs the app. fastify-cli shows an app none of its settings,
 * and empties `process.argv`. So its own parser is run on the command line from Node's diagnostic report.
 * https://github.com/fastify/fastify-cli/blob/v8.0.2/cli.js
 * https://github.com/fastify/fastify-cli/blob/v8.0.2/args.js
 */
export function fastifyCliCloseDelay (app: FastifyInstance): number | undefined {
  const main = typeof require === 'function' ? require.main : undefined
  if (!main || !/[\\/]fastify-cli[\\/]cli\.js$/.test(main.filename)) return undefined
  try {
    const [command, ...args] = commandLine().slice(process.execArgv.length + 2)
    if (command !== 'start') return undefined
    const parse = main.require('./args') as (args: string[]) => { closeGraceDelay: unknown }
    const ms = Number(parse(args).closeGraceDelay)
    if (!Number.isNaN(ms)) return ms
  } catch {
    // The warning below covers it.
  }
  warnUnsupported(app, 'the options of its command, fastify-cli,', '--close-grace-delay is not checked')
  return undefined
}

function commandLine (): string[] {
  const report = process.report as typeof process.report & { excludeNetwork: boolean }
  const { excludeNetwork } = report
  // Otherwise the report looks up the name of each socket's peer.
  report.excludeNetwork = true
  try {
    return (report.getReport() as { header: { commandLine: string[] } }).header.commandLine
  } finally {
    report.excludeNetwork = excludeNetwork
  }
}

/**
 * Tells whether `@fastify/websocket` was registered on `owner` without the option `preClose`. Its default hook closes
 * the clients with no status code. It does not show its options, so this goes by the name of that hook.
 * https://github.com/fastify/fastify-websocket/blob/v11.3.8/index.js
 */
export function hasDefaultWebSocketClose (owner: FastifyInstance): boolean {
  return (hooksOf(owner, 'preClose') as { name: string }[]).some(({ name }) => name === 'defaultPreClose')
}
