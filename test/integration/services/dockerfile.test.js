// Builds the example's Dockerfile in plain folders, and runs the service, the worker and the script from it.
import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { parse } from 'yaml'
import { postgres } from '../../../scripts/servers.js'
import { buildImage, makeFolder, POD_UID } from '../../support/image.js'
import { freePort, request } from '../../support/net.js'
import { launch, ROOT } from '../../support/process.js'

const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'))
const image = await buildImage(t, readFileSync(join(ROOT, 'example-server/Dockerfile'), 'utf8'), ROOT)

t.test('the image has the lock file\'s versions, no development tools, and a numeric user', async (t) => {
  const versions = ({ packages }) => Object.entries(packages)
    .map(([path, { version }]) => `${path.split('node_modules/').at(-1)}@${version}`)
  const locked = new Set(versions(readJson(ROOT, 'package-lock.json')))
  const installed = versions(readJson(image.dir, 'node_modules/.package-lock.json'))
  t.strictSame(installed.filter((each) => !locked.has(each)), ['fastify-async-init@0.1.0'])
  t.strictSame(installed.join(' ').match(/\b(?<!-|\/)(pg|typescript|tap)(?=@)/g), ['pg'])
  t.match(image.user, /^[1-9]\d*$/)
})

t.test('read-only and as another user, it serves a search from its cache, and stops on SIGTERM', async (t) => {
  const server = await postgres()
  t.teardown(() => server.remove())
  const env = { ...image.env, HOST: '127.0.0.1', PORT: await freePort(), DATABASE_URL: server.url, TMPDIR: image.dir }
  const service = launch(t, image.command[0], image.command.slice(1), { cwd: image.dir, env, uid: POD_UID })
  const [, url] = await service.says(/Try (http\S+)/)
  const [summary] = await service.says(/Boot cache: .*\n/)
  t.match(summary, /hit [1-9]\d\d+ of \d+ resolutions, [1-9]\d\d+ of \d+ modules, ([1-9]\d*) of \1 linked/)
  t.match(summary, / ([1-9]\d*) of \1 schemas; [1-9]\d\d+ files sealed/)
  t.equal((await request(url)).json().total, 100)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0 })
})

t.test('the worker and the script run from it too, with the arguments of their manifests', async (t) => {
  const server = await postgres()
  t.teardown(() => server.remove())
  function start (manifest) {
    const { spec } = parse(readFileSync(join(ROOT, 'example-server/k8s', manifest), 'utf8'))
    const [{ args }] = spec.template.spec.containers
    const [command, ...words] = [...image.command.slice(0, image.command.indexOf('node')), ...args]
    return launch(t, command, words, { cwd: image.dir, env: { ...image.env, DATABASE_URL: server.url }, uid: POD_UID })
  }
  const warm = /Boot cache: hit .* ([1-9]\d*) of \1 linked.* files sealed/
  const { code, stdout } = await start('job.yaml').exited
  t.match([code, stdout, stdout], [0, warm, /Gave 10000 products/])
  const worker = start('worker.yaml')
  await worker.says(/Shipped order 5/)
  worker.child.kill('SIGTERM')
  t.match(await worker.exited, { code: 0, stdout: warm })
})

const AS_PID_1 = ['--pid', '--fork', '--kill-child']
const skip = spawnSync('unshare', [...AS_PID_1, 'true']).status !== 0 && 'this user cannot make a PID namespace'
t.test('as PID 1, its command ends on a SIGTERM that comes while modules load', { skip }, async (t) => {
  const stall = join(makeFolder(t), 'stall.cjs')
  writeFileSync(stall, `const fs = require('node:fs')
    fs.writeSync(1, 'loading\\n')
    while (!fs.existsSync(__filename + '.go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)
    fs.writeSync(1, 'survived\\n')
    process.exit()`)
  async function signalWhileLoading (command, letGo) {
    const pod = launch(t, 'unshare', [...AS_PID_1, 'env', `NODE_OPTIONS=--require ${stall}`, ...command], {
      cwd: image.dir, env: image.env
    })
    await pod.says(/loading/)
    const { pid } = pod.child
    process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')), 'SIGTERM')
    if (letGo) writeFileSync(`${stall}.go`, '')
    return pod.exited
  }
  t.match(await signalWhileLoading(image.command), { code: 143 })
  const control = await signalWhileLoading(image.command.slice(image.command.indexOf('node')), true)
  t.match(control.stdout, /survived/, 'a control without the init loses the signal')
})
