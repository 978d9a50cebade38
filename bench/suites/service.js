import { CONTENDERS } from '../support/contenders.js'
import { criticalPathMs, graphs } from '../support/graphs.js'
import { alternate, figure, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

export default async function service () {
  const names = Object.keys(CONTENDERS)
  const results = await alternate(11, [...names, 'bare'], (name) =>
    sample(
      'graph',
      name === 'bare'
        ? { contender: 'plain Fastify', graph: { kind: 'empty' } }
        : { contender: name, graph: { kind: 'service' } }
    )
  )
  const path = criticalPathMs(graphs.service())
  const ratio = (name) => (results[name].ms - results.bare.ms) / path
  console.log(
    `The critical path is ${path} ms. `
    + `A bare app's ready(), ${results.bare.ms.toFixed(1)} ms, is taken off the ratios.\n`
  )
  table(
    ['', 'ms', '× critical path'],
    names.map((name) => [name, results[name].ms.toFixed(0), ratio(name).toFixed(3)])
  )
  const result = figure((ours, bare) => (ours.ms - bare.ms) / path, results.ours, results.bare)
  target('ours against the critical path', result, 1.02, { drift: 0.02 })
}
