import { readFileSync } from 'node:fs'
import { renderReport } from 'fastify-async-init'
import t from 'tap'
import { bare, loopback } from '../support/app.js'
import { cli, fixture, trouble } from '../support/cli.js'

async function profile (t, name, ...args) {
  const dir = t.testdir()
  const result = await cli(t, 'profile', fixture(name), '--json', `${dir}/p.json`, '--html', `${dir}/p.html`, ...args)
  return { ...result, profile: JSON.parse(readFileSync(`${dir}/p.json`)), html: readFileSync(`${dir}/p.html`, 'utf8') }
}

/** The cache is advised for every app here, and its place in the order depends on the machine. */
const adviceOf = ({ advice }) => advice.filter(({ kind }) => kind !== 'cache')
  .map(({ kind, steps }) => `${kind}: ${steps.join(', ')}`).sort()
const plugins = ({ steps }) => steps.filter(({ kind }) => kind === 'plugin' || kind === 'onReady')
const total = (numbers) => numbers.reduce((sum, each) => sum + each, 0)

/** The type of each field, with an array's first item standing for all. */
function shapeOf (value) {
  if (typeof value !== 'object' || value === null) return typeof value
  const entries = Object.entries(Array.isArray(value) ? value.slice(0, 1) : value)
  return Object.fromEntries(entries.map(([key, each]) => [key, shapeOf(each)]))
}

t.jobs = 2

t.test('a serial app is booted without its port, closed, listed and advised', async (t) => {
  // Its port is taken, so it would fail if it tried to listen.
  const { port } = new URL(await bare(t).listen(loopback()))
  const { code, stdout, stderr, html, profile: saved } = await profile(t, 'serial.js', '--', port)
  t.strictSame([code, stderr], [0, 'redis closed\ndb closed\n'])
  t.strictSame(
    plugins(saved).map((step) => `${'>'.repeat(step.depth)}${step.name}`),
    ['cors', 'db', 'cache', '>redis', 'migrations', 'templates', `anonymous (${fixture('serial.js')}:22)`, 'warm']
  )
  t.strictSame(adviceOf(saved), [
    'component: warm',
    'declare: migrations, db',
    'group: db, cache, migrations',
    'thread: templates',
    'wrap: cache'
  ])
  t.strictSame(saved.advice, saved.advice.toSorted((a, b) => b.savesMs - a.savesMs), 'the largest saving comes first')
  const steps = Object.fromEntries(saved.steps.map((step) => [step.name, step]))
  t.ok(steps.db.waitMs > steps.db.cpuMs && steps.templates.cpuMs > steps.templates.waitMs, 'waiting is told from CPU')
  t.strictSame(Object.keys(saved.phases), ['nodeMs', 'importMs', 'schemaMs', 'cpuMs', 'waitMs'])
  t.ok(Math.abs(total(Object.values(saved.phases)) - saved.totalMs) < 0.1, 'the phases add up')
  t.ok(Math.abs(total(saved.steps.map((step) => step.waitMs + step.cpuMs)) - saved.totalMs) < 1, 'so do the steps')
  t.match(saved.packages.find(({ name }) => name === 'avvio'), { ms: Number, files: Number, via: 'fastify' })
  t.ok(
    saved.estimateMs < saved.totalMs && saved.estimateMs > steps.db.waitMs + steps.migrations.waitMs,
    'the estimate keeps the chain'
  )
  t.match(stdout, /Node's start[^]*Imports[^]*Schema[^]*CPU time[^]*Waiting[^]*onReady warm[^]*Estimate:\s+about/)
  t.match(html, /<h1>Boot profile[^]*Estimate[^]*avvio[^]*templates/)

  // The first release wrote that file for this app.
  const { steps: oldSteps, advice: oldAdvice, ...old } = JSON.parse(readFileSync(fixture('released-v1.json')))
  t.has(shapeOf(saved), shapeOf(old))
  t.equal(saved.version, old.version)
  for (const step of oldSteps.filter(({ name }) => !name.startsWith('anonymous'))) {
    const { name, kind, parent, depth, uses } = step
    t.has(steps[name], { kind, parent, depth, uses }, name)
    t.has(shapeOf(steps[name]), shapeOf(step))
  }
  t.strictSame(adviceOf(saved), adviceOf({ advice: oldAdvice }))
})

t.test('a step that takes no measurable time still has a span, in its place', async (t) => {
  const [first, second] = plugins((await profile(t, 'instant.js')).profile)
  const at = first.spans[0]?.startMs
  t.ok(at > 0)
  t.strictSame([first.spans, second.spans], Array(2).fill([{ startMs: at, endMs: at }]))
})

t.test('a CommonJS script runs as the main module, and never gets past listen', async (t) => {
  const { code, output, profile: saved } = await profile(t, 'script.cjs')
  t.strictSame([code, saved.steps[1].name, adviceOf(saved)], [0, 'database', []])
  t.notMatch(output, /announced/)
})

t.test('a module that exports a plugin is given an app', async (t) => {
  const { code, profile: saved } = await profile(t, 'plugin.js')
  t.equal(code, 0)
  t.match(saved.advice.find(({ kind }) => kind === 'group').text, /Wrap "autoload" in parallel\(\)/)
  t.match(saved.advice.find(({ kind }) => kind === 'cache').text, /NODE_OPTIONS/, 'node does not start such a module')
  t.strictSame(saved.steps.find((step) => step.name === 'loud').uses, ['support'])
  t.match(await cli(t, 'profile', fixture('plugin.cjs')), { code: 0, stdout: /service/ })
})

t.test('an app that uses the package is profiled to the end of its inits, with its own report', async (t) => {
  const { code, profile: saved } = await profile(t, 'adopted.js')
  t.strictSame([code, adviceOf(saved), saved.report.state, saved.report.components.length], [0, [], 'ready', 3])
  t.match(renderReport(saved.report), /^Ready in/, 'the saved report can be rendered')
})

for (const [args, message] of [
  [[], /Expected "profile" or "cache" or "verify" and one entry file/],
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
