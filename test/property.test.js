import assert from 'node:assert/strict'
import fc from 'fast-check'
import Fastify from 'fastify'
import asyncInit, { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { settle } from './support/app.js'

const rarely = fc.integer({ min: 0, max: 5 }).map((n) => n === 5)
const scenario = fc.record({
  concurrency: fc.integer({ min: 1, max: 4 }),
  closeAfter: fc.option(fc.nat(25), { freq: 2 }),
  nodes: fc.array(
    fc.record({
      deps: fc.array(fc.nat(), { maxLength: 3 }),
      /** A dependency that it takes through wait(). */
      waitsFor: fc.option(fc.nat(), { freq: 2 }),
      ticks: fc.nat(4),
      failures: fc.oneof(
        { arbitrary: fc.constant(0), weight: 8 },
        { arbitrary: fc.integer({ min: 1, max: 2 }), weight: 1 }
      ),
      attempts: fc.integer({ min: 1, max: 2 }),
      optional: rarely,
      deferred: rarely,
      obeysSignal: fc.boolean()
    }),
    { minLength: 1, maxLength: 12, size: 'max' }
  )
})

const ticks = async (count) => {
  for (let i = 0; i < count; i++) await new Promise(setImmediate)
}

async function run ({ concurrency, closeAfter, nodes }, seen) {
  const faults = []
  const expect = (condition, fault) => condition || faults.push(fault)
  const facts = []
  let running = 0

  for (const [i, node] of nodes.entries()) {
    const earlier = (n) => facts[n % i]
    const deps = i === 0 ? [] : node.deps.map(earlier)
    const me = { ...node, name: `n${i}`, deps, used: [...deps], tries: 0, produced: 0, closed: 0, gaveUp: false }
    me.component = defineComponent({
      name: me.name,
      dependsOn: Object.fromEntries(deps.map((dep) => [dep.name, dep.component])),
      optional: node.optional,
      deferred: node.deferred,
      retry: { attempts: node.attempts, delay: 0 },
      async init ({ app, attempt, signal, deps: values }) {
        expect(attempt === ++me.tries && attempt <= node.attempts, `${me.name} ran attempt ${attempt} wrongly`)
        expect(!app.asyncInit.state.match(/failed|closed/), `${me.name} started after the end`)
        for (const dep of deps) {
          expect(dep.produced ? values[dep.name] === dep : dep.optional, `${me.name} started before ${dep.name}`)
        }
        if (i > 0 && node.waitsFor !== null) {
          const other = earlier(node.waitsFor)
          await app.asyncInit.wait(other.component).then(() => me.used.push(other), () => {})
        }
        expect(++running <= concurrency || signal.aborted, 'the bound was broken')
        await ticks(node.ticks)
        running--
        if (node.obeysSignal) signal.throwIfAborted()
        if (attempt <= node.failures) throw new Error('planned')
        me.produced++
        return me
      },
      async close () {
        for (const dep of me.used) expect(!dep.closed, `${dep.name} closed before ${me.name}`)
        await ticks(node.ticks % 2)
        for (const dep of me.used) expect(!dep.closed, `${dep.name} closed along with ${me.name}`)
        me.closed++
      }
    })
    facts.push(me)
  }

  const gating = new Set(facts.filter((each) => !each.deferred))
  for (const each of gating) for (const dep of each.deps) gating.add(dep)
  const doomed = [...gating].some((each) => !each.optional && each.failures >= each.attempts)

  const app = Fastify().register(asyncInit, { components: facts.map((each) => each.component).reverse(), concurrency })
  const closing = closeAfter === null ? undefined : ticks(closeAfter).then(() => app.close())
  const outcome = await app.ready().then(() => {
    for (const each of gating) {
      expect(each.produced || (each.optional && each.tries === each.attempts), `ready came before ${each.name}`)
    }
    return 'ready'
  }, (error) => error.code.replace('FST_ASYNC_INIT_', ''))
  if (!closing) assert.equal(outcome, doomed ? 'INIT_FAILED' : 'ready')
  seen.add(outcome)
  await (closing ?? app.close())
  await settle()
  for (const each of facts) {
    expect(
      each.produced <= 1 && each.closed === each.produced,
      `${each.name}: ${each.produced} made, ${each.closed} closed`
    )
  }
  assert.deepEqual(faults, [])
}

t.test('random graphs, bounds, failures and abort times keep every promise', async (t) => {
  const seen = new Set()
  await fc.assert(
    fc.asyncProperty(scenario, (each) => run(each, seen)),
    { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 400) }
  )
  t.same([...seen].sort(), ['CLOSED', 'INIT_FAILED', 'ready'], 'the runs reach every outcome')
})
