import { alternate, ratioOf, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

export default async function scale () {
  for (const kind of ['random', 'chain']) {
    const results = await alternate(7, ['10000', '100000'], (size) =>
      sample('graph', { contender: 'ours', graph: { kind, size: Number(size), seed: 1 } }, ['--expose-gc'])
    )
    table(
      [kind, 'ms', 'heap kept, MB'],
      Object.entries(results).map(([size, { ms, heapMb }]) => [size, ms.toFixed(0), heapMb.toFixed(1)])
    )
    target(`${kind}, the time of 100,000 against 10,000`, ratioOf(results[100_000], results[10_000]), 12)
    target(`${kind}, their memory`, ratioOf(results[100_000], results[10_000], 'heapMb'), 12)
    console.log()
  }
}
