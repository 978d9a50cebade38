import t from 'tap'
import { installed, Project } from '../project.js'

t.test('the official plugins give the same app with a warm cache, in series and in a group', async (t) => {
  const project = new Project(t, {
    ...installed('fastify-async-init', 'fastify-plugin'),
    'main.mjs': `
      import { parallel } from 'fastify-async-init'
      import fp from 'fastify-plugin'
      import { body, observe } from '${new URL('../../plugins/parallel/official-app.js', import.meta.url)}'
      const t = { teardown () {} }
      for (const wrap of [fp, parallel]) console.log(JSON.stringify(await observe(t, wrap(body(true)))))`
  })
  const { stdout, hits, app } = await project.agreesTwice({ entry: 'main.mjs' })
  const [serial, grouped] = stdout.split('\n').map((line) => JSON.parse(line))
  t.strictSame([app.code, serial.echo], [0, 'echo hi'])
  t.strictSame(grouped, serial)
  t.ok(hits.modules > 300 && hits.schemas > 0)
})
