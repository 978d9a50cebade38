// `verify` fails for a store that gives other answers than the compilers and Node do, and only for that.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { packageOf } from '../../cache/project.js'
import { rewriteStore } from '../../cache/stored.js'
import { projectOf, verify } from './project.js'

t.jobs = 2
t.setTimeout(600_000)

/** The differences in an account, as `{ place: [value, plain, fast] }`. */
const callsIn = (stdout) => Object.fromEntries(
  [...stdout.matchAll(/^ {2}(\S.*)\n {4}value: (.*)\n {4}plain: (.*)\n {4}fast: {2}(.*)/gm)]
    .map(([, place, ...rest]) => [place, rest])
)

const ROUTES = `
  const object = (properties, more) => ({ type: 'object', properties, required: Object.keys(properties), ...more })
  const post = (url, schema) => app.post(url, { schema }, ok)
  app.addSchema({ $id: 'shared', definitions: { code: { type: 'string', pattern: '^[A-Z]{3}-[0-9]+$' } } })
  post('/limit', { querystring: object({ limit: { type: 'integer', maximum: 772 } }) })
  const id = { type: 'string', format: 'uuid' }
  post('/headers', { headers: object({ 'X-Id': id, 'X-Size': { type: 'number', minimum: 773 } }) })
  post('/deep', { body: { content: { 'application/json': { schema: object({
    code: { $ref: 'shared#/definitions/code' },
    items: { type: 'array', items: { oneOf: [
      object({ kind: { const: 'a' } }),
      object({ kind: { enum: ['b', 'c'] } }, {
        if: { properties: { kind: { const: 'b' } } },
        else: { properties: { size: { type: 'number', maximum: 774 } } }
      })
    ] } }
  }) } } } })
  post('/date', { response: { 200: object({ at: { anyOf: [{ type: 'string' }, { type: 'null' }] } }) } })
  const item = { type: 'object', properties: { shown: { type: 'boolean' } } }
  post('/name', { response: { '2xx': { type: 'array', items: item } } })
  const node = { $ref: '#/definitions/node' }
  post('/tree', { body: { ...node, definitions: { node: object({ children: { type: 'array', items: node } }) } } })
  require('lib')`

t.test('a wrong validator, a wrong serializer and a missing export are each named', async (t) => {
  const project = projectOf(t, ROUTES, packageOf('lib', 'export const kept = 1, lost = 2', 'module'))
  await project.link()
  const sound = await verify(project)
  t.match(sound, { code: 0, stdout: /Called 6 validators and serializers with \d+ values.* names of 1 module\./ })
  t.match(sound.stdout, /\nNot checked:\n[^]*own tests on the cache:\n.*npm test\n$/)

  const changed = await rewriteStore(project, (text) => text
    .replace(/(?<=> )77[24]\b/g, '779')
    .replace(/(?<=< )773\b/, '1')
    // As the library's standalone mode has it in some versions.
    .replace('{"type":["string","object"],"fjs_type":"string"}', '{"type":"string"}')
    .replace(/\\"shown\\":/g, '\\"other\\":').replace(/\bshown:/g, 'other:')
    .replace(/,\["lost",\d+,1]/, (found) => ' '.repeat(found.length)))
  t.equal(changed, 6)
  const { code, stdout } = await verify(project)
  t.equal(code, 1)
  t.match(stdout, /the exports of node_modules.lib.index.js\n +plain: lost\n +fast: +none\n/)
  const calls = callsIn(stdout)
  t.equal(Object.keys(calls).length, 5)
  t.match(calls, {
    'POST /limit > querystring validator': ['{"limit":773}', /^invalid: .*maximum/, 'valid, as {"limit":773}'],
    'POST /headers > headers validator': [/"X-Size":772}/, /^invalid: /, /^valid/],
    'POST /deep > body application/json validator': [/{"kind":"c","size":775}/, /^invalid: /, /^valid/],
    'POST /date > 200 serializer': [/^{"at":new Date\(/, '{"at":"2024-02-29T12:34:56.789Z"}', /^throws .*not match/],
    'POST /name > 2xx serializer': ['[{"shown":true}]', '[{"shown":true}]', '[{"other":true}]']
  })
})

t.test('compilers of the app\'s own are called too, and what could not be tried is listed', async (t) => {
  const { code, stdout } = await verify(projectOf(t, `
    class Own { check (value) { return typeof value === (fast ? 'number' : 'bigint') } }
    const post = (url, body, validate) => app.post(url, { schema: { body }, validatorCompiler: () => validate }, ok)
    post('/own', new Own(), (value) => new Own().check(value) ? { value } : { error: new Error('no') })
    post('/silent', {}, () => new Promise(() => {}))
    const email = { type: 'string', maxLength: 254, pattern: '^\\\\w+([.-]?\\\\w+)*@\\\\w+$' }
    app.post('/email', { schema: { body: email } }, ok)
    post('/spins', {}, () => { for (;;); })
    post('/clock', {}, () => ({ value: performance.now() }))
    post('/lost', { $ref: 'elsewhere#' }, async () => true)`))
  t.equal(code, 1)
  t.strictSame(callsIn(stdout), {
    'POST /own > body validator': ['0', '{"error":Error: no}, as 0', '{"value":0}, as 0']
  })
  t.match(stdout, /differs between two plain boots:\n +POST .clock > body validator\n/)
  t.match(stdout.split('Not checked:')[1], /own > .* no JSON Schema[^]*lost > .*\$ref/)
  t.match(stdout, /silent > .*, and 1 more: .* no answer/)
})

/** An app that draws these, one for each boot in turn. The boots are plain, fast, plain, and then fast and plain. */
const drawing = (t, draws) => projectOf(t, `const fs = require('node:fs')
  fs.appendFileSync('boots', '.')
  const hour = ${JSON.stringify(draws)}[fs.readFileSync('boots').length - 1]
  app.decorate('cron', { hour }).post('/', ok)`)

t.test('a value on which two plain boots agree by chance is no difference', async (t) => {
  const project = drawing(t, [3, 4, 3, 4, 3, 4, 5])
  t.match(await verify(project), { code: 0, stdout: /differs between two plain boots:\n +decorators > cron > hour\n/ })
  t.equal(readFileSync(join(project.dir, 'boots')).length, 7)
})

t.test('nor is one that a later fast boot does not have, though it is listed', async (t) => {
  t.match(await verify(drawing(t, [3, 4, 3, 3, 3])), {
    code: 0, stdout: /only some of the fast boots showed a difference:\n +decorators > cron > hour\n/
  })
})
