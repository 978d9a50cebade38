// The Nodes that real apps run on. BENCH_NODE lists major versions, paths of binaries, or both.
import { execFileSync } from 'node:child_process'
import { resolve } from 'node:path'
import { nodeBinary } from '../../scripts/node-binary.js'

/** The targets are set for this version. */
export const JUDGED_NODE = 24

export function chosenNodes () {
  return (process.env.BENCH_NODE ?? String(JUDGED_NODE)).split(',').map((choice) => {
    const node = /^\d+$/.test(choice) ? nodeBinary(choice) : resolve(choice)
    const version = execFileSync(node, ['--version'], { encoding: 'utf8' }).trim()
    return { node, version, major: Number.parseInt(version.slice(1)) }
  })
}
