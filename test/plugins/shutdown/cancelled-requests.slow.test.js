import t from 'tap'
import { node } from '../../support/process.js'

t.test('the heap is flat over 100,000 cancelled requests, and the shutdown after them is clean', async (t) => {
  const { code, stdout, stderr } = await node(t, ['--expose-gc', '--input-type=module', '-e', `
    import { connect } from 'node:net'
    import { setTimeout as sleep } from 'node:timers/promises'
    import Fastify from 'fastify'
    import asyncInit from 'fastify-async-init'
    const BATCH = 50
    let arrived
    const app = Fastify().register(asyncInit, { shutdown: { drainDelay: 0 } })
    app.get('/', () => new Promise(() => arrived()))
    await app.listen({ host: '127.0.0.1', port: 0 })
    // Pipelined, or the machine would run out of ports. The first of each batch has the socket.
    async function heapAfter (count) {
      for (let sent = 0; sent < count; sent += BATCH) {
        const socket = connect(app.server.address().port, '127.0.0.1')
        socket.write('GET / HTTP/1.1\\r\\nHost: a\\r\\n\\r\\n'.repeat(BATCH))
        let left = BATCH
        await new Promise((resolve) => arrived = () => --left || resolve())
        socket.destroy()
      }
      for (let i = 0; i < 5; i++) await sleep(50).then(() => gc())
      return process.memoryUsage().heapUsed
    }
    const before = await heapAfter(10_000)
    console.log(await heapAfter(100_000) - before)
    process.kill(process.pid)`]).exited
  t.strictSame([code, stderr], [0, ''])
  t.ok(Number.parseInt(stdout) < 500_000, `it grew by ${stdout.trim()} bytes, which is less than 5 for each request`)
})
