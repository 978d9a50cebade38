import { roundsFor } from '../support/crunch.js'
import { alternate, figure, ratioOf, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

export default async function threads () {
  const rounds = roundsFor(2000)
  const results = await alternate(15, ['plain Fastify', 'bare Workers', 'ours'], (name) =>
    sample('threads', { name, rounds })
  )
  table(
    ['two CPU-bound inits', 'ms', 'longest event-loop delay, ms'],
    Object.entries(results).map(([name, { ms, delayMs }]) => [name, ms.toFixed(0), delayMs.toFixed(0)])
  )
  target('ours against serial', ratioOf(results.ours, results['plain Fastify']), 0.6)
  target('the delay in ms', figure(({ delayMs }) => delayMs, results.ours), 50, { drift: 1 })
}
