import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/**
 * Stands for the network in front of a server on loopback, until the test ends. `cut()` breaks the open connections,
 * and `silence()` mutes them for good, as after a failover. While `down` is set, new ones are mute too, and counted.
 */
export async function startProxy (t, server) {
  const sockets = new Set()
  const keep = (socket) => {
    sockets.add(socket)
    return socket.on('error', () => socket.destroy())
  }
  const listener = createServer({ allowHalfOpen: true }, (client) => {
    keep(client)
    if (proxy.down) proxy.muted++
    else client.pipe(keep(connect(server.port, '127.0.0.1'))).pipe(client)
  })
  await once(listener.listen(0, '127.0.0.1'), 'listening')
  const { port } = listener.address()
  const proxy = {
    port,
    url: server.url.replace(`:${server.port}`, `:${port}`),
    down: false,
    muted: 0,
    silence: () => sockets.forEach((socket) => socket.unpipe()),
    cut: () => sockets.forEach((socket) => socket.destroy()),
    cutFirst: () => [...sockets][0].destroy(),
    close () {
      listener.close()
      proxy.cut()
    }
  }
  t.teardown(proxy.close)
  return proxy
}
