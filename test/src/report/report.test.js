import { tracingChannel } from 'node:diagnostics_channel'
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent, parallel, renderReport } from 'fastify-async-init'
import t from 'tap'
import { build, instant, manual, rejection } from '../../support/app.js'
import '../../support/plain-threads.js'
import { node } from '../../support/process.js'
import { HOSTILE, reportOf } from '../../support/reports.js'

const timed = (name, ms, fields) => defineComponent({ name, init: () => sleep(ms), ...fields })
const byName = (report) => Object.fromEntries(report.components.map((entry) => [entry.name, entry]))
const saved = () => JSON.parse(readFileSync(new URL('../../fixtures/report-v1.json', import.meta.url)))

t.test('during boot, the report tells running from queued and waiting', async (t) => {
  const db = manual([], 'db')
  const app = await build(t, {
    components: [instant([], 'repo', { dependsOn: { db } }), instant([], 'cache')],
    concurrency: 1
  })
  const report = app.asyncInit.report()
  t.match(report, { version: 1, state: 'starting' })
  t.strictSame(
    report.components.map(({ name, state, dependsOn, attempts }) => [name, state, dependsOn, attempts]),
    [
      ['db', 'running', [], 1],
      ['repo', 'waiting', ['db'], 0],
      ['cache', 'queued', [], 0]
    ]
  )
  t.strictSame(JSON.parse(JSON.stringify(report)), report)
  t.match(renderReport(report, 'text'), /Still starting[^]*cache +- +queued/)
  await sleep(30)
  db.finish()
  await app.ready()
  const { db: first, repo, cache } = byName(app.asyncInit.report())
  t.ok(repo.waitingMs >= first.durationMs && cache.queuedMs >= first.durationMs && cache.waitingMs === 0)
  for (const entry of [first, repo, cache]) {
    t.ok(
      Math.abs(entry.addedMs + entry.waitingMs + entry.queuedMs + entry.durationMs - entry.endMs) < 0.1,
      `${entry.name} adds up`
    )
  }
})

t.test('it names the critical path, and says whether the graph or the pool set the time', async (t) => {
  const slow = timed('slow', 200)
  const quick = instant([], 'quick')
  const components = [
    timed('last', 20, { dependsOn: { quick, slow } }),
    timed('aside', 60),
    timed('background', 400, { deferred: true })
  ]
  for (const [concurrency, limitedBy] of [[8, 'graph'], [1, 'pool']]) {
    const report = (await build(t, { components, concurrency }).ready()).asyncInit.report()
    t.strictSame([report.criticalPath, report.limitedBy], [['slow', 'last'], limitedBy])
    t.equal(/bound of 1, not the graph/.test(renderReport(report, 'text')), limitedBy === 'pool')
  }
})

t.test('the critical path runs through what held plugin loading', async (t) => {
  const group = (members) => parallel(async (app) => {
    for (const [name, ms] of Object.entries(members)) {
      app.register(Object.defineProperty(() => sleep(ms), 'name', { value: name }))
    }
  })
  const app = build(t)
    .register(group({ a: 200, b: 1 }))
    .register(timed('inline', 1, { inline: true }))
    .register(group({ c: 1 }))
  await app.ready()
  t.strictSame(app.asyncInit.report().criticalPath, ['a', 'inline', 'c'])
})

t.test('it gives attempts, back-offs and thread use; a boot error carries it', async (t) => {
  const index = defineComponent({
    name: 'index',
    init: ({ runInThread }) => runInThread(new URL('../../fixtures/job.js', import.meta.url), {})
  })
  const db = defineComponent({
    name: 'db',
    dependsOn: { index },
    retry: { attempts: 2, delay: 10 },
    init () {
      throw new Error('refused')
    }
  })
  const { report } = await rejection(build(t, { components: [instant([], 'repo', { dependsOn: { db } })] }).ready())
  t.match(report, {
    state: 'failed',
    components: [
      { state: 'ready' },
      { state: 'failed', attempts: 2, error: 'refused' },
      { state: 'aborted', startMs: null }
    ]
  })
  const entries = byName(report)
  t.ok(entries.index.threadMs > 0 && entries.db.threadMs === 0 && entries.db.backoffMs > 0)
  t.strictSame(entries.db.pauses.map((pause) => pause.state), ['retrying', 'queued'])
})

t.test('a report saved in format 1 renders whole', async (t) => {
  t.equal(
    renderReport(saved(), 'text', { width: 80, color: false }),
    readFileSync(new URL('../../fixtures/report-v1.txt', import.meta.url), 'utf8')
  )
  const slices = JSON.parse(renderReport(saved(), 'trace')).traceEvents.filter((event) => event.ph === 'X')
  t.strictSame(
    slices.map(({ name, ts, dur }) => `${name} ${ts / 1000}+${dur / 1000}`),
    [
      'boot 0+1000',
      'db 0+100',
      'retrying 100+200',
      'db 300+100',
      'cache 0+250',
      'queued 0+250',
      'redis 250+150',
      'waiting 0+400',
      'index 400+600'
    ]
  )
  t.match(renderReport(saved(), 'html'), /Critical path.*>db<.*>index</)
})

t.test('the waterfall fits any width, wide characters included', async (t) => {
  const report = saved()
  report.components[0].name = '数据库'.repeat(30)
  for (let width = 20; width <= 140; width += 3) {
    const lines = renderReport(report, 'text', { width, color: false }).split('\n')
    t.strictSame(lines.filter((line) => line.replace(/[数据库]/g, 'xx').length > width), [], `${width} columns`)
  }
})

t.test('colour is for a terminal without NO_COLOR', async (t) => {
  async function coloured (isTTY, NO_COLOR) {
    const script = `process.stdout.isTTY = ${isTTY}
      console.log(require('fastify-async-init').renderReport(require('./test/fixtures/report-v1.json'), 'text'))`
    return (await node(t, ['-e', script], { env: { NO_COLOR, TERM: 'xterm' } }).exited).stdout.includes('\x1b[')
  }
  t.strictSame([await coloured(true, ''), await coloured(true, '1'), await coloured(false, '')], [true, false, false])
})

t.test('names and errors stay text', async (t) => {
  const report = await reportOf(5)
  t.notOk(renderReport(report, 'text', { color: false }).includes('\x1b'))
  t.notMatch(renderReport(report, 'html'), /<img/)
  t.match(
    JSON.parse(renderReport(report, 'trace')).traceEvents.find((event) => event.name === HOSTILE),
    { args: { error: HOSTILE } }
  )
})

t.test('what is not a report is refused with the reason', async (t) => {
  const refused = (message) => ({ code: 'FST_ASYNC_INIT_INVALID_REPORT', message })
  t.throws(() => renderReport('{}', 'text'), refused(/the string/))
  t.throws(() => renderReport({ ...saved(), version: 2 }, 'html'), refused(/version is 2/))
  t.throws(
    () =>
      renderReport({ ...saved(), components: [{ ...saved().components[0], attempts: { markup: '<b>' } }] }, 'html'),
    refused(/components\[0\]\.attempts/)
  )
  t.throws(() => renderReport(saved(), 'svg'), { message: /"text", "html" or "trace"/ })
})

t.test('each attempt is published on the tracing channel', async (t) => {
  const seen = []
  const note = (event) => ({ name, attempt, dependsOn }) => seen.push(`${event} ${name} ${attempt} [${dependsOn}]`)
  const handlers = { start: note('start'), error: note('error'), asyncEnd: note('end') }
  const channel = tracingChannel('fastify-async-init:init')
  channel.subscribe(handlers)
  t.teardown(() => void channel.unsubscribe(handlers))
  const db = defineComponent({
    name: 'db',
    retry: { delay: 0 },
    init ({ attempt }) {
      if (attempt === 1) throw new Error('no')
    }
  })
  await build(t, { components: [instant([], 'repo', { dependsOn: { db } })] }).ready()
  t.strictSame(seen, [
    'start db 1 []',
    'error db 1 []',
    'end db 1 []',
    'start db 2 []',
    'end db 2 []',
    'start repo 1 [db]',
    'end repo 1 [db]'
  ])
})
