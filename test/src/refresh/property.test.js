import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { settle } from '../../support/app.js'
import { HOSTS } from '../../support/hosts.js'
import { node } from '../../support/process.js'
import { World } from './world.js'

const weighted = (weights) =>
  fc.oneof(...Object.entries(weights).map(([value, weight]) => ({ arbitrary: fc.constant(value), weight })))
const rarely = fc.integer({ min: 0, max: 4 }).map((n) => n === 4)

const scenario = fc.record({
  concurrency: fc.integer({ min: 1, max: 4 }),
  stopAfter: fc.nat(70),
  refreshes: fc.array(
    fc.record({ at: fc.nat(40), node: fc.oneof(fc.constant(0), fc.nat()), grace: fc.constantFrom(0, 0, 3, 60_000) }),
    { minLength: 1, maxLength: 5 }
  ),
  nodes: fc.array(
    fc.record({
      kind: weighted({ plain: 8, created: 2, same: 1, migration: 1 }),
      deps: fc.array(fc.nat(), { maxLength: 2 }),
      /** A dependency that it takes through wait(). */
      waitsFor: fc.option(fc.nat(), { freq: 2 }),
      ticks: fc.oneof({ arbitrary: fc.nat(3), weight: 5 }, { arbitrary: fc.nat(15), weight: 1 }),
      /** What its inits do, in turn. */
      outcomes: fc.array(weighted({ returns: 6, throws: 1 }), { minLength: 3, maxLength: 3 }),
      attempts: fc.integer({ min: 1, max: 2 }),
      optional: rarely,
      deferred: rarely,
      obeysSignal: fc.boolean(),
      loop: weighted({ '': 4, lasts: 3, refreshes: 1, dies: 2 })
    }),
    { minLength: 1, maxLength: 8, size: 'max' }
  )
})
const adoption = fc.record({ after: fc.nat(5), early: fc.nat() })
const seed = Number(process.env.SEED ?? 1)

for (const [name, host] of Object.entries(HOSTS)) {
  t.test(`callers see one open generation, and everything is closed once, in ${name}`, async (t) => {
    const seen = new Set()
    async function run ({ nodes, concurrency, refreshes, stopAfter }, moment) {
      const world = new World(nodes)
      const boot = host(world.components, { concurrency }, moment)
      await boot.booted()
      await world.live(refreshes, boot.close, stopAfter)
      await settle()
      world.audit()
      assert.deepEqual(world.faults, [])
      for (const each of world.seen) seen.add(each)
    }
    await fc.assert(fc.asyncProperty(scenario, adoption, run), { seed, numRuns: Number(process.env.RUNS ?? 150) })
    const expected = ['refreshed', 'INIT_FAILED', 'CLOSED', 'SUPERSEDED', 'restarted', 'died', 'closed while serving']
    t.strictSame(expected.filter((each) => !seen.has(each)), [], 'the runs reach every kind of event')
  })
}

t.test('the same holds under a real signal, and the process exits with 0', async (t) => {
  const cases = fc.sample(fc.record({ host: fc.constantFrom(...Object.keys(HOSTS)), scenario, adoption }),
    { seed, numRuns: Number(process.env.SIGNAL_RUNS ?? 6), unbiased: true })
  for (const each of cases) {
    const { code, stdout } = await node(t, ['test/fixtures/refreshing.js', JSON.stringify(each)]).exited
    t.strictSame([code, stdout], [0, '[]\n'])
  }
})
