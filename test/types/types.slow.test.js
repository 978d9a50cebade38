// Compiles test/types against the built declarations. A line marked @ts-expect-error has to fail.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { node, ROOT } from '../support/process.js'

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

t.test('a project with `declaration` can name the types of the components and scopes that it exports', async (t) => {
  const dir = t.testdir({
    'package.json': '{ "type": "module" }',
    'worker.ts': readFileSync(join(ROOT, 'test/types/worker.ts')),
    'script.ts': readFileSync(join(ROOT, 'test/types/script.ts')),
    'components.ts': `import { AsyncInit, defineComponent, parallel } from 'fastify-async-init'
      import Fastify from 'fastify'
      export const db = defineComponent({ name: 'db', create: (context) => ({ context }), optional: true })
      export const repo = defineComponent({ name: 'repo', dependsOn: { db }, init: ({ deps }) => ({ deps }) })
      export const whole = defineComponent({ name: 'whole', dependsOn: { repo }, init: (context) => context })
      export const mark = AsyncInit({ dependsOn: { db }, optional: true })
      export const Orders = mark(class { init () {} })
      export const group = parallel(async () => {})
      const { asyncInit: api } = Fastify()
      export const results = [api.get(Orders), api.proxy(repo), api.report(), api.health(), api.wait] as const
      export const [entry] = api.report().components
      export const { state } = entry`,
    node_modules: { 'fastify-async-init': {} }
  })
  // A copy, since tsc would find a relative path into a package that is only linked.
  for (const name of ['package.json', 'dist']) {
    cpSync(join(ROOT, name), join(dir, 'node_modules/fastify-async-init', name), { recursive: true })
  }
  // The second program never imports Fastify, and has the package's declarations checked too.
  const strict = TSC.filter((flag) => flag !== '--skipLibCheck')
  for (const [tsc, ...files] of [[TSC, 'components.ts'], [strict, 'worker.ts', 'script.ts']]) {
    const { code, output } = await node(t, [...tsc, '--declaration', ...files.map((file) => join(dir, file))]).exited
    t.strictSame([code, output], [0, ''], files.join())
  }
  t.equal((await node(t, [join(dir, 'script.js')]).exited).output, '3\n')
})
