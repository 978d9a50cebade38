import t from 'tap'
import { parse } from 'yaml'
import { postgres } from '../../../scripts/servers.js'
import { until } from '../../support/app.js'
import { buildImage, POD_UID } from '../../support/image.js'
import { request, statusAt } from '../../support/net.js'
import { launch } from '../../support/process.js'
import { Reader } from './reader.js'

const LISTENING = /Server listening/
const WARM = /Boot cache: hit ([1-9]\d*) of \1 resolutions, ([1-9]\d*) of \2 modules, ([1-9]\d*) of \3 linked/

t.test('the guide, from an empty folder to an image', async (t) => {
  const database = await postgres()
  t.teardown(() => database.remove())
  const page = await Reader.open(t, 'docs/guide.md', { DATABASE_URL: database.url })
  await page.run()

  let service = page.start()
  await service.says(LISTENING)
  t.match(await page.run(), page.sample(), '1: a note is stored')
  await service.stop()

  await database.stop()
  t.match(await page.run(), /pass 1\n/, '2: the test passes with no database')
  await database.start()

  service = page.start()
  await service.says(LISTENING)
  t.match(await page.run(), page.sample(), '3: the probe port answers')
  const worker = page.start()
  const probes = Object.values(parse(page.read('probes.yaml')))
  const ask = ({ httpGet }) => statusAt(`http://localhost:${httpGet.port}${httpGet.path}`)
  t.strictSame(await Promise.all(probes.map(ask)), [200, 200, 200])
  await worker.says(page.sample())
  const stopped = service.stop()
  await until(async () => await statusAt(page.url(9000, '/ready')) === 503)
  t.equal(await statusAt(page.url(3000, '/notes')), 200, 'it still serves while /ready fails')

  t.equal(await statusAt(page.url(9001, '/ready')), 200, '4: the worker has probes')
  t.match(await page.run(), page.sample(), 'the script sees the worker\'s count')
  t.match(await Promise.all([stopped, worker.stop()]), [{ code: 0 }, { code: 0 }])

  await database.stop()
  t.match(await page.run(), page.sample(), '5: the commands need no database')
  await database.start()
  service = page.start()
  await service.says(page.sample())
  t.match(service.stdout, WARM)
  service.child.kill('SIGKILL')
  await service.exited

  page.writeFiles()
  const image = await buildImage(t, page.read('Dockerfile'), page.dir)
  const env = { ...image.env, HOST: 'localhost', DATABASE_URL: database.url }
  const [program, ...args] = image.command
  const pod = (entry) => launch(t, program, args.with(-1, entry), { cwd: image.dir, env, uid: POD_UID })
  const [server, counter] = [pod(args.at(-1)), pod('worker.mjs')]
  const stop = ({ child, exited }) => child.kill('SIGTERM') && exited
  await server.says(LISTENING)
  t.match(server.stdout, new RegExp(`${WARM.source}.* files sealed`))
  const note = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"text":"two more"}' }
  t.equal((await request(page.url(3000, '/notes'), note)).status, 201)
  await counter.says(/Note 2 has 2 words/)
  t.match(await pod('total.mjs').exited, { code: 0, stdout: '5 words in all' })
  t.match(await Promise.all([stop(server), stop(counter)]), [{ code: 0 }, { code: 0 }])
  page.end()
})

t.test('adopting, step by step', async (t) => {
  const page = await Reader.open(t, 'docs/adopting.md')
  const ANSWER = { products: ['lamp'], rates: { eur: 1.1 } }
  /** Boots the service as it stands. */
  async function serve (commands) {
    const service = page.start(commands)
    await service.says(LISTENING)
    t.strictSame((await request(page.url(3000))).json(), ANSWER)
    const ready = await statusAt(page.url(3000, '/ready'))
    return { ready, ...await service.stop() }
  }
  await page.run('npm init -y && npm install fastify fastify-plugin')
  await page.run()

  t.match(await page.run(), /only: \['database', 'queue'\]/, '1: the profiler advises the group of step 5')
  t.match(await page.run(), /gives the same app/)
  t.match(await serve(), { ready: 404, signal: 'SIGTERM' }, '2: the service is as it was')
  t.match(await page.run(), /Sealed: [^]*gives the same app/)

  t.match(await page.run(), /groups +yes[^]*gives the same app/, '4 to 6')
  t.match(await serve('node --require fastify-async-init/cache server.mjs'),
    { ready: 200, code: 0, stdout: /Boot cache: hit/ })
  page.end()
})
