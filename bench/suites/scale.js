import { alternate, sample, table, target } from '../support/measure.js'

export default async function scale () {
  for (const kind of ['random', 'chain']) {
    const results = await alternate(7, ['10000', '100000'], (size) =>
      sample('graph', { contender: 'ours', graph: { kind, size: Number(size), seed: 1 } }, ['--expose-gc'])
    )
    table(
      [kind, 'ms', 'heap kept, MB'],
      Object.entries(results).map(([size, { ms, heapMb }]) => [size, ms.toFixed(0), heapMb.toFixed(1)])
    )
    target('the time of 100,000 against 10,000', results[100_000].ms / results[10_000].ms, 12)
    target('their memory', results[100_000].heapMb / results[10_000].heapMb, 12)
    console.log()
  }
}
