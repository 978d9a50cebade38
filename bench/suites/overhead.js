import { CONTENDERS } from '../support/contenders.js'
import { alternate, ratioOf, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

export default async function overhead () {
  const names = Object.keys(CONTENDERS)
  const results = await alternate(21, names, (contender) =>
    sample('graph', { contender, graph: { kind: 'random', size: 10_000, seed: 1 } })
  )
  const ratio = (name) => results[name].ms / results['p-graph'].ms
  table(
    ['10,000 no-op inits', 'ms', '× p-graph'],
    names.map((name) => [name, results[name].ms.toFixed(0), ratio(name).toFixed(2)])
  )
  target('ours against p-graph', ratioOf(results.ours, results['p-graph']), 0.8)
}
