// Packages that load at their first use.
import t from 'tap'
import { deferring, mainOf, OPTIONS } from './deferring.js'
import { packageOf, Project } from '../project.js'

t.jobs = 2

const SDK = {
  commonjs: `exports.Client = class { hello () { return "hello" } }
    exports.me = function me () { "use strict"; return this }`,
  module: 'export class Client { hello () { return "hello" } }; export function me () { return this }'
}

const uses = (i) => `console.log(new Client${i}().hello(), new sdk${i}.Client() instanceof Client${i}, me${i}(),
  sdk${i}.me().me === me${i}, { me${i} }.me${i}.name)`
const USE = `() => { ${uses(0)}; ${uses(1)} }`
const forBoth = (lines) => Object.keys(SDK).map(lines).join('\n')
const IMPORTS = forBoth((type, i) => `import * as sdk${i} from '${type}-sdk'
  import { Client as Client${i}, me as me${i} } from '${type}-sdk'`)
const REQUIRES = forBoth((type, i) => `const sdk${i} = require('${type}-sdk')
  const { Client: Client${i}, me: me${i} } = require('${type}-sdk')`)
const IMPORTERS = {
  'the entry': { 'main.mjs': mainOf(`${IMPORTS}\nconst use = ${USE}`, 'use()') },
  'a linked module': {
    'main.mjs': mainOf('import { use } from "./use.mjs"', 'use()'),
    'use.mjs': `${IMPORTS}\nexport const use = ${USE}`
  },
  CommonJS: {
    'main.mjs': mainOf('import { use } from "./use.cjs"', 'use()'),
    'use.cjs': `'use strict'\n${REQUIRES}\nexports.use = ${USE}`
  }
}
for (const [importer, files] of Object.entries(IMPORTERS)) {
  t.test(`${importer} defers packages of both kinds`, async (t) => {
    const packages = Object.entries(SDK).map(([type, source]) => packageOf(`${type}-sdk`, source, type))
    const project = await deferring(t, Object.assign({}, files, ...packages))
    t.strictSame(project.deferred, ['commonjs-sdk', 'module-sdk'])
    const { stdout, said, misses } = await project.agrees('it gives the same answers', OPTIONS)
    t.equal(stdout, 'hello true undefined true me\nhello true undefined true me')
    t.match(said, /first use: commonjs-sdk, in \w+\.[cm]js.*\nfirst use: module-sdk[^]*; 2 packages deferred/)
    t.strictSame(misses.filter((miss) => /miss: (use\.|node_modules.\w+-sdk)/.test(miss)), [], 'their code is stored')
  })
}

const EFFECTS = {
  global: ['globalThis.added = 1', 'it changes globalThis.added'],
  lazy: ['globalThis.fetch = () => {}', 'it changes globalThis.fetch'],
  prototype: ['Array.prototype.last = 1', 'it changes globalThis.Array.prototype.last'],
  builtin: ['require("node:dgram").createSocket = null', 'it changes .*createSocket'],
  listener: ['process.on("warning", () => {})', 'it changes .*_events'],
  channel: ['require("node:diagnostics_channel").subscribe("any", () => {})', 'it subscribes to a channel'],
  timer: ['setInterval(() => {}, 1000).unref()', 'it starts a timer'],
  later: ['Promise.resolve().then(() => { globalThis.later = 1 })', 'it changes globalThis.later'],
  file: ['require("node:fs").writeFileSync("made.txt", "")', 'it writes .*made.txt'],
  variable: ['process.env.ADDED = "1"', 'it sets the variable ADDED'],
  prints: ['console.error("hello")', 'it prints'],
  registers: ['require("registry").plugins.set("a", 1)', 'it changes the exports of .*registry/index.js: plugins'],
  extends: ['require("unloaded").extra = 1', 'it changes the exports of node_modules/unloaded/index.js: extra'],
  indirect: ['require("inner")', 'it changes globalThis.inner'],
  shares: ['require("inner")', 'it changes globalThis.inner'],
  'reads-variable': ['exports.seen = process.env.MODE', 'it reads the variable MODE, which the boot changes'],
  'reads-global': ['const seen = globalThis.mode', 'it reads globalThis.mode, which the boot changes'],
  'reads-export': ['const seen = require("registry").mode', 'it reads .*registry/index.js: mode, which the boot']
}

t.test('a package stays eager for each kind of effect, and the command says why', async (t) => {
  const names = [...Object.keys(EFFECTS), 'awaits', 'named', 'used', 'clean']
  const project = await deferring(t, {
    ...Object.assign({}, ...Object.entries(EFFECTS).map(([name, [source]]) => packageOf(name, source))),
    ...Object.assign({}, ...['named', 'used', 'clean', 'bare', 'unloaded'].map((name) => packageOf(name, ''))),
    ...packageOf('registry', 'exports.plugins = new Map()'),
    ...packageOf('inner', 'globalThis.inner = 1'),
    ...packageOf('awaits', 'export default await 1', 'module'),
    'main.mjs': mainOf(`import registry from 'registry'\nimport 'bare'
      ${names.map((name, i) => `import package${i} from '${name}'`).join('\n')}
      export const all = () => [${names.map((_, i) => `package${i}`)}]
      ;(() => package${names.indexOf('used')})()
      process.env.MODE = globalThis.mode = registry.mode = 'late'`)
  }, ['--eager', 'named', '--eager', 'absent'])
  t.strictSame(project.deferred, ['clean'])
  for (const [name, [, why]] of Object.entries(EFFECTS)) t.match(project.account, new RegExp(`\n  ${name}: ${why}`))
  for (const line of [
    'awaits: it cannot be loaded later', 'named: --eager names it', 'bare: it is imported for its effects alone',
    '--eager names "absent", which the boot does not load'
  ]) t.match(project.account, line)
})

const READS = {
  ...packageOf('sdk', `if (process.env.FAIL) throw new Error("no licence")
    exports.region = require("dep") + process.env.REGION`),
  ...packageOf('dep', 'module.exports = "old "'),
  'use.mjs': 'import sdk from "sdk"\nexport const use = () => sdk.region',
  'main.mjs': mainOf('import fs from "node:fs"\nimport { use } from "./use.mjs"', `
    if (process.argv[2] === 'patch') fs.writeFileSync('node_modules/dep/index.js', 'module.exports = "new "')
    if (process.argv[2] === 'remove') fs.renameSync('licence', 'gone')
    process.env.REGION = 'too late'
    console.log(await attempt(use))`)
}

t.test('a choice goes stale with a file, a nearer copy or a variable', async (t) => {
  const project = await deferring(t, READS)
  t.match(await project.agrees('as it was', OPTIONS), { stdout: 'old undefined', said: '1 package deferred' })
  const stale = async (why, options) => {
    const { said } = await project.agrees(why, { ...OPTIONS, ...options })
    t.match(said, `not deferred: sdk: ${why} has changed`)
    t.notMatch(said, 'package deferred')
  }
  await stale('the variable REGION', { env: { REGION: 'north' } })
  project.write({ 'node_modules/sdk/node_modules/dep/index.js': 'module.exports = "near "' })
  await stale('node_modules/sdk/node_modules/dep')
  project.write({ 'node_modules/sdk/node_modules': null, 'node_modules/dep/index.js': 'module.exports = "new "' })
  await stale('node_modules/dep/index.js')
})

t.test('a package that throws at its first use, or has changed by then, is named', async (t) => {
  const dep = packageOf('dep', 'require("fs").statSync("licence")')
  const project = await deferring(t, { ...READS, ...dep, licence: '' })
  const named = 'FST_ASYNC_INIT_DEFERRED The package "sdk", which was deferred until its first use in use.mjs,'
  const { stdout } = await project.run({ ...OPTIONS, args: ['remove'] })
  t.match(stdout, new RegExp(`${named} failed to load: ENOENT.*--eager sdk`))
  project.write({ licence: '' })
  t.match((await project.run({ ...OPTIONS, args: ['patch'] })).stdout, `${named} has changed on disk`)
})

t.test('nothing is deferred for another entry, after a plain fill, or if the boot stops early', async (t) => {
  const project = await deferring(t, { ...READS, 'other.mjs': 'import "./use.mjs"' })
  t.notMatch((await project.run({ ...OPTIONS, entry: 'other.mjs' })).said, 'deferred')
  await project.link(OPTIONS)
  t.notMatch((await project.run(OPTIONS)).said, 'deferred')
  const account = await project.link({ ...OPTIONS, args: ['--defer'], env: { FAIL: '1' } })
  t.match(account, 'Nothing is deferred: the boot did not reach listen()')
  t.notMatch((await project.run(OPTIONS)).said, 'deferred')
})

t.test('nothing is deferred if the boot fails without an effect that cannot be seen', async (t) => {
  const project = await deferring(t, {
    ...packageOf('hidden', 'let count = 0; exports.add = () => count++; exports.check = () => count'),
    ...packageOf('sdk', 'require("hidden").add()'),
    'main.mjs': mainOf(`import hidden from 'hidden'\nimport sdk from 'sdk'\nexport const use = () => sdk
      if (!hidden.check()) throw new Error('no driver')`)
  }, ['--strict'])
  t.match(project.account, 'Nothing is deferred: the boot stops without the unused packages: no driver')
  t.equal((await project.run(OPTIONS)).app.code, 0)
})

t.test('options that do not go together', async (t) => {
  const project = new Project(t, { 'main.js': '' })
  await t.rejects(project.link({ args: ['--eager', 'a'] }), /--eager goes with --defer/)
  await t.rejects(project.link({ args: ['--defer', '--no-link'] }), /--defer needs linking/)
})
