// Runs an app in a project of its own, made of the docs' recipes and the files in fixtures/.
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { until } from '../../support/app.js'
import { filesOf, readPage } from '../../support/docs.js'
import { accepts, freePort, request, statusAt } from '../../support/net.js'
import { launch, ROOT } from '../../support/process.js'

export const PAGE = readPage('docs/hosts.md')
const { 'untraced-probes.mjs': untraced } = filesOf('docs/how-to/spans.md')
const RECIPES = { ...filesOf('docs/hosts.md', 'docs/closing.md'), 'untraced-probes.mjs': untraced }
/** The path of a package that is installed in this folder. */
export const installed = (name) => join(ROOT, 'test/integration/hosts/node_modules', name)

/** Tests' ports are picked before their servers bind them, so one that is given out is not given again. */
const taken = new Set()
export async function port () {
  const found = await freePort()
  if (taken.has(found)) return port()
  taken.add(found)
  return found
}

/** `fastify` names another version's folder. `cleanUp` runs before the project is removed. */
export async function project (t, { fastify, cleanUp } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'hosts-'))
  t.teardown(async () => {
    await cleanUp?.()
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 })
  })
  const write = (name, text) => writeFileSync(join(dir, name), text)
  cpSync(join(ROOT, 'test/integration/hosts/fixtures'), dir, { recursive: true })
  for (const [name, code] of Object.entries(RECIPES)) write(name, code)
  for (const [name, target] of Object.entries({
    'fastify-async-init': ROOT,
    fastify: fastify ? installed(fastify) : join(ROOT, 'node_modules/fastify'),
    '@fastify/websocket': join(ROOT, 'node_modules/@fastify/websocket'),
    ...Object.fromEntries(
      ['@fastify/otel', '@nestjs', '@opentelemetry', 'close-with-grace', 'signal-exit']
        .map((name) => [name, installed(name)])
    )
  })) {
    mkdirSync(dirname(join(dir, 'node_modules', name)), { recursive: true })
    symlinkSync(target, join(dir, 'node_modules', name))
  }

  const PORT = await port()
  const url = `http://127.0.0.1:${PORT}`
  return {
    dir,
    url,
    port: PORT,
    write,
    /** Lets the requests to /slow, and whatever else waits in the fixtures, go on. */
    release: (name = 'go') => write(name, ''),
    /** Has the default drain delay last until the function that it returns is called. */
    prolongDrain () {
      write('prolong', '')
      return () => write('delay', '')
    },
    /** `options` reach fixtures/options.mjs. */
    launch: (command, args, options = {}, env = {}) => launch(t, command, args, {
      cwd: dir,
      env: { PORT, HOST: '127.0.0.1', OPTIONS: JSON.stringify(options), ...env }
    }),
    node (args, options, env) {
      return this.launch(process.execPath, [args].flat(), options, env)
    },
    /** Waits until `condition` holds, and fails with the service's output if it ends first. */
    async when (service, condition) {
      let ended
      service.exited.then(() => ended = true)
      await until(async () => ended || await condition())
      if (ended) throw new Error(`The process ended early:\n${service.output}`)
    },
    ready (service) {
      return this.when(service, async () => await statusAt(`${url}/ready`) === 200)
    },
    /** Starts a request that ends on `release()`. Its `answer` is the body, or the code of the error. */
    async slow (service, options) {
      const answer = request(`${url}/slow?token=secret`, options).then(({ text }) => text, ({ code }) => code)
      await service.says(/slow request/)
      return { answer }
    },
    refusing: () => until(async () => !await accepts(PORT))
  }
}

/**
 * Stops a service with a request in flight, and asserts a whole drain: it stays open for new requests, fails /ready,
 * closes its port, answers the request and only then closes its component. Returns how the process ended.
 */
export async function assertDrains (t, app, service, stop = () => service.child.kill('SIGTERM')) {
  await app.ready(service)
  const { answer } = await app.slow(service)
  const endDelay = app.prolongDrain()
  await stop()
  await service.says(/db draining/)
  t.match(await request(`${app.url}/ready`), { status: 503, text: /draining/ }, '/ready fails')
  t.match(await request(app.url, { headers: { connection: 'keep-alive' } }),
    { status: 200, text: '{"open":true}', headers: { connection: 'close' } }, 'a new request is served')
  endDelay()
  await app.refusing()
  app.release()
  t.equal(await answer, '{"open":true}', 'the request in flight is answered')
  const ended = await service.exited
  t.match(ended.stdout, /db draining[^]*slow answered[^]*db closed/)
  return ended
}
