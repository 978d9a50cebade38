import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { mariadb, postgres, redis } from '../../scripts/servers.js'

/** Added in each direction. */
export const DELAY_MS = 20

async function delayed (server) {
  const relay = (from, to) => from.setNoDelay()
    .on('data', (chunk) => setTimeout(() => to.write(chunk), DELAY_MS))
    .on('close', () => setTimeout(() => to.destroy(), DELAY_MS))
    .on('error', () => {})
  const proxy = createServer((client) => {
    const upstream = connect(server.port, '127.0.0.1')
    relay(client, upstream)
    relay(upstream, client)
  })
  await once(proxy.listen(0, '127.0.0.1').unref(), 'listening')
  return server.url.replace(`:${server.port}`, `:${proxy.address().port}`)
}

/** Calls `work` with the URLs of the three servers, each behind the delay. */
export async function withDistantServers (work) {
  const servers = { postgres: await postgres(), redis: await redis(), mysql: await mariadb() }
  try {
    const urls = {}
    for (const name in servers) urls[name] = await delayed(servers[name])
    await work(urls)
  } finally {
    for (const server of Object.values(servers)) await server.remove()
  }
}
