import assert from 'node:assert/strict'
import fc from 'fast-check'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { observe, pluginShape, PUBLIC_MEMBERS, withoutReads } from './generated-plugins.js'

const settings = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) }
const groups = [fc.array(pluginShape, { minLength: 2, maxLength: 5 }), fc.constantFrom(1, 2, 24)]
const inSeries = (body, { prefix }) => (prefix ? body : fp(body, { name: body.name }))
const asGroup = (body) => parallel(body)

/** Returns 'same' or 'refused', and throws for an app that differs. */
async function compare (shapes, concurrency, used) {
  const serial = await observe(shapes, concurrency, inSeries).catch(() => 'fails')
  const grouped = await observe(shapes, concurrency, asGroup, used).catch((error) => error)
  if (!(grouped instanceof Error)) assert.deepEqual(grouped, serial)
  else if (serial !== 'fails') assert.equal(grouped.code, 'FST_ASYNC_INIT_EARLY_READ', grouped.stack)
  return grouped instanceof Error ? 'refused' : 'same'
}

t.test('generated plugins that read nothing give the same app in a group as in series', async (t) => {
  let routes = 0
  await fc.assert(
    fc.asyncProperty(...groups, async (generated, concurrency) => {
      const shapes = generated.map(withoutReads)
      const serial = await observe(shapes, concurrency, inSeries)
      assert.deepEqual(await observe(shapes, concurrency, asGroup), serial)
      routes += serial.responses.length - 1
    }),
    settings
  )
  t.ok(routes > settings.numRuns / 10, 'the plugins had routes to compare')
})

t.test('generated plugins that read, branch and reassign give the serial app or EARLY_READ', async (t) => {
  const outcomes = { same: 0, refused: 0 }
  await fc.assert(
    fc.asyncProperty(...groups, async (shapes, concurrency) => {
      outcomes[await compare(shapes, concurrency)]++
    }),
    settings
  )
  t.ok(outcomes.same > outcomes.refused && outcomes.refused > 0, JSON.stringify(outcomes))
})

t.test('so does each public member of the instance, after a slow plugin that has used them all', async (t) => {
  const used = new Set()
  const plugin = (steps) => ({ style: 'async', encapsulated: false, prefix: false, steps })
  const use = (member, key) => ({ kind: 'member', member, key })
  const changing = PUBLIC_MEMBERS.filter((member) => /^(set|add(?!resses)|decorate|get$|register)/.test(member))
  const slow = plugin([{ kind: 'delay', ticks: 2 }, ...changing.map((member) => use(member, 'k1'))])
  t.equal(await compare([slow, plugin([])], 24), 'same', 'the slow plugin boots')
  for (const member of PUBLIC_MEMBERS) await compare([slow, plugin([use(member, 'k1')])], 24, used)
  t.strictSame([...used].sort(), PUBLIC_MEMBERS.toSorted())
})
