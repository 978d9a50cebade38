import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { generate } from 'selfsigned'
import t from 'tap'
import { build, rejection, until } from '../../support/app.js'
import { accepts, freePort, request } from '../../support/net.js'
import { node } from '../../support/process.js'

const launch = (t, options) =>
  node(t, ['test/fixtures/service.js', JSON.stringify({ shutdown: { drainDelay: 0 }, ...options })])

async function start (t, options) {
  const service = launch(t, options)
  const [, port] = await service.says(/app 0 on port (\d+)/)
  return Object.assign(service, { port, url: `${options?.tls ? 'https' : 'http'}://127.0.0.1:${port}` })
}

const plainLines = (output) => output.trim().split('\n').filter((line) => !line.startsWith('{'))
const ERROR_LINE = /"level":[56]0/

t.test('after SIGTERM, /ready fails at once and every POST is still served', async (t) => {
  const service = await start(t, { shutdown: { drainDelay: 2000 } })
  const agent = new http.Agent({ keepAlive: true })
  const post = () => request(service.url, { method: 'POST', agent })
  t.equal((await post()).headers.connection, 'keep-alive')
  service.child.kill('SIGTERM')
  await service.says(/Received SIGTERM/)
  const probes = await Promise.all(['/startup', '/ready', '/live'].map((path) => request(service.url + path)))
  t.strictSame(
    probes.map((each) => [each.status, each.json().status]),
    [
      [200, 'draining'],
      [503, 'draining'],
      [200, 'draining']
    ]
  )
  for (let i = 0; i < 5; i++) {
    t.match(await post(), { status: 200, text: '{"open":true}', headers: { connection: 'close' } })
  }
  const { code, output } = await service.exited
  t.strictSame([code, plainLines(output).slice(2)], [0, ['closing', 'consumer closed with db open', 'db closed']])
  t.notMatch(output, ERROR_LINE)
})

const dir = t.testdir()
const tls = { key: `${dir}/key.pem`, cert: `${dir}/cert.pem` }
const { private: key, cert: ca } = await generate([{ name: 'commonName', value: 'test' }], {
  algorithm: 'sha256',
  extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }]
})
writeFileSync(tls.key, key)
writeFileSync(tls.cert, ca)

const overHttp1 = (client) => async (url) =>
  (await request(`${url}/slow`, { client, agent: new client.Agent({ keepAlive: true, ca }) })).text
const overHttp2 = (url) => text(http2.connect(url, { ca }).request({ ':path': '/slow' }))
const protocols = [
  ['HTTP', {}, overHttp1(http)],
  ['HTTPS', { tls }, overHttp1(https)],
  ['HTTP/2', { http2: true }, overHttp2],
  ['HTTP/2 over TLS', { http2: true, tls }, overHttp2]
]

t.test('over each protocol', async (t) => {
  // Side by side, since a service gives a silent connection a second before it cuts it.
  t.jobs = protocols.length

  for (const [name, options, get] of protocols) {
    t.test(`${name}: a request in flight gets its answer, and no connection delays the exit`, async (t) => {
      const service = await start(t, options)
      await once(connect(service.port, '127.0.0.1').on('error', () => {}).resume(), 'connect')
      const answer = get(service.url)
      await service.says(/slow request/)
      service.child.kill('SIGTERM')
      await service.says(/closing/)
      await until(async () => !await accepts(service.port))
      service.child.stdin.write('go')
      t.equal(await answer, '{"open":true}')
      const { code, output } = await service.exited
      t.equal(code, 0)
      t.notMatch(output, /Cutting/)
    })
  }
})

t.test('an endless response is cut in time for the components to close', async (t) => {
  const service = await start(t, { shutdown: { drainDelay: 0, timeout: 3000 } })
  const cut = rejection(request(`${service.url}/stream`))
  await service.says(/streaming/)
  service.child.kill('SIGTERM')
  t.equal((await cut).code, 'ECONNRESET')
  t.match(await service.exited, { code: 0, output: /Cutting/, stdout: /db closed/ })
})

t.test('at the timeout it exits non-zero and says what was stuck', async (t) => {
  const service = await start(t, { close: 'hangs', shutdown: { drainDelay: 0, timeout: 500 } })
  service.child.kill('SIGINT')
  t.match(await service.exited, { code: 1, output: /within 500 ms.*still closing: \\"consumer\\"/ })
})

t.test('so it does on a second signal', async (t) => {
  const service = await start(t)
  request(`${service.url}/slow`).catch(() => {})
  await service.says(/slow request/)
  service.child.kill('SIGTERM')
  await service.says(/closing/)
  service.child.kill('SIGINT')
  t.match(await service.exited, { code: 1, output: /second signal.*connections still open: 1.*GET \/slow/ })
})

t.test('a close that throws makes the exit non-zero, after the rest have closed', async (t) => {
  const service = await start(t, { close: 'throws' })
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 1, output: /no goodbye/, stdout: /db closed/ })
})

for (const hold of ['listen', 'requests']) {
  t.test(`hold "${hold}": SIGTERM mid-boot aborts, closes what had started and leaves no port`, async (t) => {
    const port = await freePort()
    const service = launch(t, { boot: 'hangs', hold, port, shutdown: { drainDelay: 20_000 } })
    await service.says(hold === 'listen' ? /consumer starting/ : /app 0 on/)
    service.child.kill('SIGTERM')
    t.match(await service.exited, { code: 0, output: /consumer aborted[^]*db closed/ })
    t.notMatch(service.output, hold === 'listen' ? /on port/ : ERROR_LINE)
    t.equal(await accepts(port), false)
  })
}

t.test('hold "requests": a failed boot exits non-zero', async (t) => {
  const service = await start(t, { boot: 'fails', hold: 'requests' })
  service.child.stdin.write('go')
  t.match(await service.exited, { code: 1, output: /no broker/, stdout: /db closed/ })
})

t.test('with no logger, it says why on stderr', async (t) => {
  const service = await start(t, { boot: 'fails', hold: 'requests', logger: false })
  service.child.stdin.write('go')
  t.match(await service.exited, { code: 1, stderr: /^Boot failed: .*no broker\n$/ })
})

t.test('of two apps in a process, the first to finish does not end the other', async (t) => {
  const service = launch(t, { apps: 2, shutdown: { drainDelay: 200 } })
  await service.says(/app 1 on/)
  service.child.kill('SIGTERM')
  const { code, output } = await service.exited
  t.strictSame([code, output.match(/db closed/g).length], [0, 2])
})

t.test('eleven apps in a process all close, and Node warns of no leak', async (t) => {
  const service = launch(t, { apps: 11, logger: false })
  await service.says(/app 10 on/)
  service.child.kill('SIGTERM')
  const { code, stdout, stderr } = await service.exited
  t.strictSame([code, stdout.match(/db closed/g).length, stderr], [0, 11, ''])
})

for (const logger of [true, false]) {
  t.test(`a close that throws after a signal during boot is told once, with 1; logger ${logger}`, async (t) => {
    const service = launch(t, { boot: 'stalls', close: 'throws', logger })
    await service.says(/consumer starting/)
    service.child.kill('SIGTERM')
    const { code, output } = await service.exited
    t.strictSame([code, output.split('\n').filter((line) => line.includes('no goodbye')).length], [1, 1])
    t.match(output, /db closed/)
  })
}

t.test('signal handlers exist only when asked for, and go when the app closes', async (t) => {
  const count = () => ['SIGTERM', 'SIGINT'].map((signal) => process.listenerCount(signal))
  const before = count()
  await build(t).ready()
  t.strictSame(count(), before)
  const app = await build(t, { shutdown: true }).ready()
  t.strictSame(count(), before.map((n) => n + 1))
  await app.close()
  t.strictSame(count(), before)
})
