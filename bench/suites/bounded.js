import { graphs, lowerBoundMs } from '../support/graphs.js'
import { alternate, geometricMean, meanRatio, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

const SLOTS = 3
const FIRST_SEED = Number(process.env.SEED ?? 1)
const RANDOM = Array.from({ length: 20 }, (_, i) => ({ kind: 'random', size: 24, timed: true, seed: FIRST_SEED + i }))

async function compare (graph, withDurations) {
  const { ours, 'p-graph': peer } = await alternate(3, ['ours', 'p-graph'], (contender) =>
    sample('graph', { contender, graph, concurrency: SLOTS, withDurations })
  )
  const bound = lowerBoundMs(graphs[graph.kind](graph), SLOTS)
  return { ours: ours.ms / bound, peer: peer.ms / bound, pair: [ours, peer] }
}

export default async function bounded () {
  const rows = []
  const ratios = []
  for (const [name, list] of [
    [`${RANDOM.length} random graphs`, RANDOM],
    ['the service graph', [{ kind: 'service' }]]
  ]) {
    for (const withDurations of [false, true]) {
      const results = []
      for (const graph of list) results.push(await compare(graph, withDurations))
      const [ours, peer] = ['ours', 'peer'].map((key) => geometricMean(results.map((each) => each[key])))
      const each = results.map((result) => result.ours / result.peer)
      const record = [
        each.filter((ratio) => ratio < 0.99),
        each.filter((ratio) => Math.abs(ratio - 1) <= 0.01),
        each.filter((ratio) => ratio > 1.01)
      ]
      ratios.push(meanRatio(results.map(({ pair }) => pair)))
      rows.push([
        name,
        withDurations ? 'yes' : 'no',
        ours.toFixed(3),
        peer.toFixed(3),
        (ours / peer).toFixed(3),
        record.map((part) => part.length).join(' / ')
      ])
    }
  }
  table(
    [
      '',
      'durations',
      'ours × lower bound',
      'p-graph × lower bound',
      'ours × p-graph',
      'wins / ties within 1% / losses'
    ],
    rows
  )
  target('ours against p-graph, without durations', ratios[0], 0.97, { drift: 0.02 })
  target('ours against p-graph, with durations', ratios[1], 1, { drift: 0.02 })
}
