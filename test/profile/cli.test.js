import { readFileSync } from 'node:fs'
import t from 'tap'
import { bare, loopback } from '../support/app.js'
import { cli, fixture, trouble } from '../support/cli.js'

async function profile (t, name, ...args) {
  const dir = t.testdir()
  const result = await cli(t, 'profile', fixture(name), '--json', `${dir}/p.json`, '--html', `${dir}/p.html`, ...args)
  return { ...result, profile: JSON.parse(readFileSync(`${dir}/p.json`)), html: readFileSync(`${dir}/p.html`, 'utf8') }
}

const adviceOf = (profile) => profile.advice.map(({ kind, steps }) => `${kind}: ${steps.join(', ')}`)

t.test('a serial app is booted without its port, closed, listed and advised', async (t) => {
  // Its port is taken, so it would fail if it tried to listen.
  const { port } = new URL(await bare(t).listen(loopback()))
  const { code, stdout, stderr, html, profile: saved } = await profile(t, 'serial.js', '--', port)
  t.same([code, stderr], [0, 'redis closed\ndb closed\n'])
  t.same(
    saved.steps.map((step) => `${'>'.repeat(step.depth)}${step.name}`),
    [
      '(imports)',
      'cors',
      'db',
      'cache',
      '>redis',
      'migrations',
      'templates',
      'anonymous (serial.js:22)',
      'warm',
      '(outside plugins)'
    ]
  )
  t.same(adviceOf(saved), [
    'group: db, cache, migrations',
    'wrap: cache',
    'declare: migrations, db',
    'thread: templates',
    'component: warm'
  ])
  const steps = Object.fromEntries(saved.steps.map((step) => [step.name, step]))
  t.ok(steps.db.waitMs > steps.db.cpuMs && steps.templates.cpuMs > steps.templates.waitMs, 'waiting is told from CPU')
  t.ok(
    Math.abs(saved.steps.reduce((sum, step) => sum + step.waitMs + step.cpuMs, 0) - saved.totalMs) < 1,
    'the steps add up'
  )
  t.ok(
    saved.estimateMs < saved.totalMs && saved.estimateMs > steps.db.waitMs + steps.migrations.waitMs,
    'the estimate keeps the chain'
  )
  t.match(stdout, /waiting +CPU[^]*onReady warm[^]*app.register\(asyncInit\)[^]*Estimate:\s+about/)
  t.match(html, /<h1>Boot profile[^]*templates[^]*Estimate/)
})

t.test('a CommonJS script runs as the main module, and never gets past listen', async (t) => {
  const { code, output, profile: saved } = await profile(t, 'script.cjs')
  t.same([code, saved.steps[1].name, saved.advice], [0, 'database', []])
  t.notMatch(output, /announced/)
})

t.test('a module that exports a plugin is given an app', async (t) => {
  const { code, profile: saved } = await profile(t, 'plugin.js')
  t.equal(code, 0)
  t.match(saved.advice, { length: 1, 0: { kind: 'group', text: /Wrap "autoload" in parallel\(\)/ } })
  t.same(saved.steps.find((step) => step.name === 'loud').uses, ['support'])
  t.match(await cli(t, 'profile', fixture('plugin.cjs')), { code: 0, stdout: /service/ })
})

t.test('an app that uses the package is profiled to the end of its inits, with its own report', async (t) => {
  const { code, profile: saved } = await profile(t, 'adopted.js')
  t.same([code, saved.advice, saved.report.state, saved.report.components.length], [0, [], 'ready', 3])
})

for (const [args, message] of [
  [[], /Expected "profile" and one entry file/],
  [['profile', 'missing.js'], /There is no file "missing.js"/],
  [['profile', fixture('plugin.cjs'), '--htm', 'x'], /Unknown option '--htm'/],
  [['profile', fixture('plugin.cjs'), '--timeout', 'soon'], /--timeout must be a number/],
  [['profile', fixture('plugin.cjs'), '--html', 'no/such/folder.html'], /Cannot write "no\/such\/folder.html"/],
  [['profile', fixture('plugin.cjs'), '--json', fixture('plugin.cjs')], /it is the entry/],
  [trouble('nothing'), /made no Fastify app and exports no plugin/],
  [trouble('throws'), /failed before it made an app: no config/],
  [trouble('fails'), /db closed\n.*failed in the plugin "broker": refused\\u001b/],
  [trouble('exits'), /stopped in the plugin "broker": the process ended with code 7/]
]) {
  t.test(`fails clearly: ${args.join(' ')}`, async (t) => t.match(await cli(t, ...args), { code: 1, stderr: message }))
}

t.test('--help warns that the inits really run, and --version is the package\'s', async (t) => {
  t.match(await cli(t, '--help'), { code: 0, stdout: /really runs the app's inits/ })
  t.equal((await cli(t, '--version')).stdout.trim(), JSON.parse(readFileSync('package.json')).version)
})
