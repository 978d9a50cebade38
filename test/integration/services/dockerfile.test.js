// Carries out the Dockerfile's steps in plain folders. It shows that they are complete, not that an image builds.
import { execFileSync, spawnSync } from 'node:child_process'
import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import t from 'tap'
import { parse } from 'yaml'
import { nodeBinary } from '../../../scripts/node-binary.js'
import { findProgram, postgres } from '../../../scripts/servers.js'
import { freePort, request } from '../../support/net.js'
import { launch, ROOT } from '../../support/process.js'

const dockerfile = readFileSync(join(ROOT, 'example-server/Dockerfile'), 'utf8')
const isRoot = process.getuid() === 0
/** A pod's runAsUser, which is neither the build's user nor the image's. Only root can become it. */
const POD_UID = isRoot ? 10001 : undefined
const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'))

function makeFolder () {
  const dir = mkdtempSync(join(tmpdir(), 'async-init-stage-'))
  t.teardown(() => {
    execFileSync('chmod', ['-R', 'u+w', dir])
    rmSync(dir, { recursive: true })
  })
  chmodSync(dir, 0o755)
  return dir
}

/** The folder with the base image's major version of Node, in a place that every user can read. */
function baseImageBin () {
  const bin = dirname(nodeBinary(Number(/^FROM node:(\d+)/m.exec(dockerfile)[1])))
  if (!isRoot || !bin.startsWith(homedir())) return bin
  const copy = makeFolder()
  execFileSync('cp', ['-R', `${dirname(bin)}/.`, copy])
  return join(copy, 'bin')
}

// conda-forge's Node would look for OpenSSL's settings where it was installed.
const image = { env: { PATH: baseImageBin() + delimiter + process.env.PATH, OPENSSL_CONF: '/dev/null' }, command: [] }
const stages = []
for (const line of dockerfile.split('\n')) {
  const [instruction, ...words] = line.split(' ')
  if (instruction === 'FROM') image.dir = stages[stages.push(makeFolder()) - 1]
  if (instruction === 'ENV') Object.assign(image.env, Object.fromEntries(words.map((word) => word.split('='))))
  if (instruction === 'USER') image.user = words[0]
  if (instruction === 'ENTRYPOINT' || instruction === 'CMD') image.command.push(...JSON.parse(words.join(' ')))
  if (instruction === 'RUN' && words[0] === 'apt-get') {
    // This machine's copy stands in.
    const [, name] = /recommends (\S+)/.exec(line)
    findProgram(name, name)
  } else if (instruction === 'RUN') {
    const { code, output } = await launch(t, 'sh', ['-c', words.join(' ')], { cwd: image.dir, env: image.env }).exited
    if (code !== 0) throw new Error(`${line} ended with ${code}: ${output}`)
  }
  if (instruction !== 'COPY') continue
  const target = words.pop()
  const from = words[0] === '--from=build' ? words.shift() && stages[0] : ROOT
  for (const source of words) {
    const to = join(image.dir, target === './' ? source : target)
    cpSync(join(from, source.replace(/^\/app/, '')), to, { recursive: true, verbatimSymlinks: true })
  }
}
execFileSync('chmod', ['-R', 'a-w', image.dir])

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
  const stall = join(makeFolder(), 'stall.cjs')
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
