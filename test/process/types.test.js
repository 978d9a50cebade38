// Compiles test/types against the built declarations. A line marked @ts-expect-error has to fail.
import t from 'tap'
import { node } from '../support/process.js'

const TSC = [
  'node_modules/typescript/bin/tsc',
  '--strict',
  '--skipLibCheck',
  '--module',
  'nodenext',
  '--target',
  'es2022',
  '--types',
  'node'
]

for (const flags of [[], ['--experimentalDecorators']]) {
  t.test(`types are inferred, misuse fails, and @AsyncInit runs: ${flags[0] ?? 'standard decorators'}`, async (t) => {
    const dir = t.testdir()
    const { code, output } = await node(t, [
      ...TSC,
      ...flags,
      '--rootDir',
      'test/types',
      '--outDir',
      dir,
      'test/types/inference.ts',
      'test/types/decorated.ts'
    ]).exited
    t.strictSame([code, output], [0, ''])
    const { stdout } = await node(t, [`${dir}/decorated.js`]).exited
    t.strictSame(JSON.parse(stdout), { count: 3, motto: 'open', inline: true, names: ['Stock', 'shop', 'Settings'] })
  })
}
