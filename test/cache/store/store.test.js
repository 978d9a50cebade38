import {
  chmodSync, chownSync, cpSync, existsSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync
} from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { launch } from '../../support/process.js'
import { CACHE, cachesImports, installed, Project, resultOf, SUMMARY } from '../project.js'

const FILES = {
  'main.js': 'console.log(require("./a")() + require("p"))',
  'a.js': 'module.exports = () => "an "',
  'node_modules/p/index.js': 'module.exports = "answer"'
}
const ALL = { resolutions: 2, modules: 3, schemas: 0 }
const NONE = { resolutions: 0, modules: 0, schemas: 0 }
const isRoot = process.geteuid?.() === 0

async function filled (t, files = FILES) {
  const project = new Project(t, files)
  await project.run()
  return project
}

function answers (t, run, hits) {
  t.strictSame(run.app, { code: 0, signal: null, stdout: 'an answer\n', stderr: '' })
  if (hits) t.strictSame(run.hits, hits)
}

t.jobs = 2
t.setTimeout(120_000)

t.test('a warm boot hits everything, and writes nothing', async (t) => {
  const project = await filled(t)
  const before = statSync(project.packs[0])
  answers(t, await project.run(), ALL)
  answers(t, await project.run({ preload: '--require' }), ALL)
  t.has(statSync(project.packs[0]), { ino: before.ino, mtimeMs: before.mtimeMs })
})

t.test('ASYNC_INIT_CACHE names the folder, or turns the cache off', async (t) => {
  const project = new Project(t, { ...FILES, 'mine/notes.pack': 'kept' })
  answers(t, await project.run({ env: { ASYNC_INIT_CACHE: 'off' } }), {})
  answers(t, await project.run({ env: { ASYNC_INIT_CACHE: 'mine' } }), NONE)
  answers(t, await project.run({ env: { ASYNC_INIT_CACHE: 'mine' } }), ALL)
  for (const word of ['false', '0', 'OFF', 'no', ' Off ']) {
    answers(t, await project.run({ env: { ASYNC_INIT_CACHE: word } }), {})
  }
  t.notOk(existsSync(project.store))
  t.equal(readFileSync(join(project.dir, 'mine/notes.pack'), 'utf8'), 'kept')
  await project.run()
  for (const word of ['true', '1', 'ON']) answers(t, await project.run({ env: { ASYNC_INIT_CACHE: word } }), ALL)
  t.strictSame(readdirSync(project.dir).sort(), ['a.js', 'main.js', 'mine', 'node_modules', 'package.json'])
})

t.test('on an app\'s first line, it covers what loads after it', async (t) => {
  const project = new Project(t, { ...FILES, 'main.js': `require(${JSON.stringify(CACHE)})\n${FILES['main.js']}` })
  const options = { cached: false, flags: ['-r', SUMMARY] }
  await project.run(options)
  answers(t, await project.run(options), { ...ALL, modules: 2 })
})

const flip = (at) => (pack) => {
  const bytes = readFileSync(pack)
  bytes[at(bytes.length)] ^= 1
  writeFileSync(pack, bytes)
}
const DAMAGE = {
  'a bit of compiled code': flip(() => 100),
  'a bit of the index': flip((size) => size - 20),
  'the length of the index': flip((size) => size - 5),
  'its end': (pack) => truncateSync(pack, statSync(pack).size - 1),
  'all its bytes': (pack) => truncateSync(pack, 0),
  'its content, for another program\'s': (pack) => writeFileSync(pack, readFileSync(CACHE))
}
for (const [part, damage] of Object.entries(DAMAGE)) {
  t.test(`a pack that has lost ${part} is a miss, and is made again`, async (t) => {
    const project = await filled(t)
    damage(project.packs[0])
    const run = await project.run()
    answers(t, run)
    t.match(run.said, /damaged/)
    answers(t, await project.run(), ALL)
  })
}

t.test('code that was compiled under other V8 flags is made again', async (t) => {
  const project = await filled(t)
  const run = await project.run({ flags: ['--no-lazy'] })
  answers(t, run, { ...ALL, modules: 0 })
  t.match(run.said, /V8's flags have changed/)
})

t.test('a store that cannot be made or written means only a slower boot', async (t) => {
  const project = await filled(t)
  const unmade = await project.run({ env: { ASYNC_INIT_CACHE: 'main.js/store' } })
  answers(t, unmade, {})
  t.match(unmade.said, /off: E[A-Z]+: .*main\.js/)

  project.write({ 'a.js': `${FILES['a.js']}\n` })
  const full = launch(t, 'bash', ['-c', 'ulimit -f 0; exec "$@"', '-', process.execPath, '-r', CACHE, 'main.js'], {
    cwd: project.dir, env: { ASYNC_INIT_CACHE_DEBUG: '1' }
  })
  const run = resultOf(await full.exited)
  answers(t, run)
  t.match(run.said, /nothing was written: EFBIG/)
  t.strictSame(readdirSync(project.store).filter((name) => name.endsWith('.tmp')), [])
  answers(t, await project.run(), { ...ALL, modules: 2 })
})

t.test('what another user could have written is not run', async (t) => {
  const project = await filled(t)
  chmodSync(project.packs[0], 0o666)
  const pack = await project.run()
  answers(t, pack, NONE)
  t.match(pack.said, /other users may write to .*\.pack/)

  chmodSync(project.store, 0o775)
  const folder = await project.run()
  answers(t, folder, {})
  t.match(folder.said, /off: other users may write to/)
  chmodSync(project.store, 0o755)

  if (cachesImports) {
    chmodSync(join(project.store, 'node-compile-cache'), 0o777)
    t.match((await project.run()).said, /no compiled code for ES modules: other users may write to/)
  }
  if (isRoot) {
    chownSync(project.packs[0], 12345, 12345)
    const foreign = await project.run()
    answers(t, foreign, NONE)
    t.match(foreign.said, /belongs to another user/)
  }

  chmodSync(project.dir, 0o777)
  t.match((await project.run()).said, /off: every user may write to the app's folder/)
})

t.test('a copy at another path hits, and shows its own paths', async (t) => {
  const project = await filled(t, { ...FILES, 'a.js': 'module.exports = () => new Error().stack.split("\\n")[1]' })
  const copy = new Project(t, {})
  cpSync(project.dir, copy.dir, { recursive: true })
  const run = await copy.agrees('the stack names the copy')
  t.match(run.stdout, join(copy.dir, 'a.js:1:24'))
  // Node 20's compiled code holds the path.
  t.strictSame(run.hits, cachesImports ? ALL : { ...ALL, modules: 0 })
})

t.test('packs of other versions, and what a killed writer left, are cleared out', async (t) => {
  const project = await filled(t)
  const [pack] = project.packs
  for (const letter of 'abcdef') writeFileSync(join(project.store, `${letter.repeat(22)}.pack`), '')
  const gone = project.start({ cached: false })
  await gone.exited
  writeFileSync(`${pack}.${gone.child.pid}-1.tmp`, '')
  writeFileSync(`${pack}.${process.pid}-1.tmp`, '')
  project.write({ 'a.js': `${FILES['a.js']}\n` })
  await project.run()
  t.equal(project.packs.length, 4)
  t.ok(project.packs.includes(pack))
  t.strictSame(readdirSync(project.store).filter((name) => name.endsWith('.tmp')).map((name) => name.split('.')[2]), [
    `${process.pid}-1`
  ], 'only the file of a writer that still runs')
})

t.test('several processes write at once', async (t) => {
  const project = new Project(t, FILES)
  for (const run of await Promise.all([1, 2, 3, 4].map(() => project.run()))) answers(t, run)
  answers(t, await project.run(), ALL)
})

t.test('a kill in the middle of a write leaves the old pack whole', async (t) => {
  const project = await filled(t, {
    ...FILES,
    'kill.js': `
      const fs = require('node:fs')
      const { writeSync } = fs
      fs.writeSync = (fd, ...rest) => {
        const written = writeSync(fd, ...rest)
        if (fd > 2) process.kill(process.pid, 'SIGKILL')
        return written
      }`
  })
  project.write({ 'a.js': `${FILES['a.js']}\n` })
  t.equal((await project.run({ before: ['-r', './kill.js'] })).app.signal, 'SIGKILL')
  t.equal(readdirSync(project.store).filter((name) => name.endsWith('.tmp')).length, 1)
  answers(t, await project.run(), { ...ALL, modules: 2 })
})

t.test('an app that is named by its folder has the same store', async (t) => {
  const project = new Project(t, { 'package.json': { main: 'main.js' }, 'main.js': 'require("./a")', 'a.js': '' })
  await project.run()
  t.match((await project.run({ entry: '.' })).hits, { resolutions: 1, modules: 2 })
})

t.test('a module that is gone by the time of the write is not stored', async (t) => {
  const project = new Project(t, { 'main.js': 'require("./a")\nrequire("fs").rmSync("a.js")', 'a.js': '' })
  await project.run()
  project.write({ 'a.js': '' })
  t.ok((await project.run()).misses.includes('miss: a.js: it is new'))
})

t.test('what a process has written is still there for it, and in its later packs', async (t) => {
  const project = new Project(t, {
    ...FILES,
    ...installed('fastify'),
    'b.js': 'module.exports = require("p")',
    'c.js': '',
    'main.js': `const cache = process[Symbol.for('fastify-async-init.cache')]
      const app = require('fastify')()
      const response = { 200: { type: 'object', properties: { text: { type: 'string' } } } }
      app.get('/', { schema: { response } }, async () => ({ text: require('./a')() + require('./b'), hidden: 1 }))
      app.ready(async () => {
        for (const name of ['./a', './b', './c']) {
          require(name)
          cache.finish()
        }
        console.log((await app.inject('/')).json().text)
      })`
  })
  const first = await project.run()
  answers(t, first)
  t.notMatch(first.said, 'damaged', 'a serializer is first called three packs later')
  const warm = await project.run()
  answers(t, warm)
  t.strictSame(warm.misses, [])
})
