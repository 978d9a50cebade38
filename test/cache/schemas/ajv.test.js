// An Ajv of the app's own, with no Fastify in the process.
import { cpSync, readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import t from 'tap'
import { AJV, saidOfSchemas, withAjv } from './ajv-project.js'
import { installed, link, Project } from '../project.js'

/** In `body`, `show(validate, ...values)` prints each answer. SETTING stands for the app's configuration. */
const script = (body) => `
  const Ajv = require('ajv')
  const { SETTING } = process.env
  const show = (validate, ...values) => console.log(values.map((value) => (
    validate(value) ? JSON.stringify(value) : validate.errors[0].message
  )).join(' | '))
  ${body}`
const projectOf = (t, body, files) => new Project(t, { ...withAjv, 'main.js': script(body), ...files })

/** Fills the store under one setting, and resolves with a boot under another. */
async function switched (project, first, second) {
  await project.agrees(`with ${first}`, { env: { SETTING: first } })
  return project.agrees(`and then with ${second}`, { env: { SETTING: second } })
}

t.test('formats and keywords that are functions are those of this boot', async (t) => {
  const project = projectOf(t, `
    const ajv = new Ajv({ formats: { ours: (text) => text === SETTING } })
    ajv.addKeyword({ keyword: 'is', metaSchema: { type: 'boolean' }, validate: (_, text) => text === SETTING })
    ajv.addKeyword({ keyword: 'after', compile: (start) => (text) => text === start + SETTING })
    show(ajv.compile({ type: 'string', format: 'ours' }), 'a', 'b')
    show(ajv.compile({ is: true }), 'a', 'b')
    show(ajv.compile({ after: 'x' }), 'xa', 'xb')`)
  const { stdout, hits } = await switched(project, 'a', 'b')
  t.match(stdout, /^must match format "ours" \| "b"\nmust pass "is".* \| "b"\nmust pass "after".* \| "xb"$/)
  t.equal(hits.schemas, 3)
})

t.test('a keyword that generates code, or can reach the schema, compiles on every boot', async (t) => {
  const project = projectOf(t, `
    const ajv = new Ajv()
    ajv.addKeyword({ keyword: 'coded', code: (cxt) => cxt.fail(Ajv._\`\${cxt.data} !== \${SETTING}\`) })
    ajv.addKeyword({ keyword: 'expanded', macro: () => ({ const: SETTING }) })
    ajv.addKeyword({ keyword: 'meddling', before: 'const', compile (_, schema) {
      schema.const = SETTING
      return () => true
    } })
    ajv.addKeyword({ keyword: 'worded', validate: () => false, errors: false, error: { message: () => SETTING } })
    ajv.getKeyword('enum').error.message = () => SETTING
    ajv.addSchema({ $id: 'inner', coded: true })
    for (const schema of [
      { coded: true }, { expanded: true }, { meddling: true, const: 0 }, { worded: true }, { enum: [0] },
      { $ref: 'inner' }, { const: 'b' }
    ]) show(ajv.compile(schema), 'b')`)
  const result = await switched(project, 'a', 'b')
  t.strictSame(result.stdout.split('\n'), ['"b"', '"b"', '"b"', 'b', 'b', '"b"', '"b"'])
  t.equal(result.hits.schemas, 1, 'only the schema that uses none is stored')
  t.match(result.said, 'the keyword "coded" runs code that no key covers')
})

t.test('what is equal on one boot may differ on the next', async (t) => {
  const project = projectOf(t, `
    const same = SETTING === 'same'
    const ajv = new Ajv({ inlineRefs: false, allErrors: true, strict: false })
    const yes = () => true
    ajv.addKeyword({ keyword: 'one', validate: yes }).addKeyword({ keyword: 'two', validate: same ? yes : () => false })
    show(ajv.compile({ one: 1, two: 2 }), 0)
    const number = { type: 'number' }
    ajv.addSchema(number, 'first').addSchema(same ? number : { type: 'string' }, 'second')
    show(ajv.compile({ allOf: [{ $ref: 'first' }, { $ref: 'second' }] }), 0)
    ajv.addFormat('kind', same ? /a/ : { validate: () => false })
    show(ajv.compile({ format: 'kind' }), 'a')`)
  t.match((await switched(project, 'same', 'apart')).stdout, /^must pass "two".*\nmust be string\nmust match format/)
})

t.test('a warning comes once, in its place, also when a later reference has changed', async (t) => {
  const project = projectOf(t, `
    const ajv = new Ajv({ logger: { log: console.log, warn: console.log, error: console.log } })
    ajv.addSchema({ $id: 'called', maxItems: 1, items: { $ref: '#' } }).addSchema({ $id: 'inlined', const: SETTING })
    const allOf = [{ minimum: 1 }, { $ref: 'called' }, { $ref: 'inlined' }, { maxLength: 1 }]
    show(ajv.compile({ allOf }), 'a', 'b')`)
  const { stdout } = await switched(project, 'a', 'b')
  t.strictSame(stdout.match(/(?<=keyword ")\w+/g), ['minimum', 'maxItems', 'items', 'maxLength'])
  for (const SETTING of ['a', 'b']) {
    t.equal((await project.agrees('both are stored', { env: { SETTING } })).hits.schemas, 2)
  }
})

t.test('a schema that passed one meta-schema is checked by another', async (t) => {
  const project = projectOf(t, `
    const ajv = new Ajv()
    ajv.addMetaSchema({ $id: 'rule', required: [SETTING], properties: { not: { $ref: '#' } } })
    ajv.addMetaSchema({ $id: 'house', allOf: [{ $ref: 'rule' }] })
    try {
      show(ajv.compile({ $schema: 'house', type: 'number' }), 1)
    } catch (error) {
      console.log(error.message)
    }
    console.log(ajv.validateSchema({ type: 'string' }), ajv.errors, ajv.opts.defaultMeta)`)
  await project.agreesTwice({ env: { SETTING: 'type' } })
  t.match((await switched(project, 'type', 'title')).stdout, /^schema is invalid.*'title'\ntrue null http:.*draft-07/)
})

t.test('drafts 2019 and 2020, with dynamic references and unevaluated properties', async (t) => {
  const project = projectOf(t, `
    for (const [draft, anchor, ref] of [
      ['2019', { $recursiveAnchor: true }, { $recursiveRef: '#' }],
      ['2020', { $dynamicAnchor: 'node' }, { $dynamicRef: '#node' }]
    ]) {
      const ajv = new (require('ajv/dist/' + draft))({ strict: false })
      ajv.addSchema({ $id: 'tree', ...anchor, properties: { [SETTING]: true, child: ref } })
      const strict = ajv.compile({ $id: 'strict', ...anchor, $ref: 'tree', unevaluatedProperties: false })
      show(strict, { child: { a: 1 } }, { child: { b: 1 } })
    }`)
  t.equal((await project.agreesTwice({ env: { SETTING: 'a' } })).hits.schemas, 4)
  t.match((await switched(project, 'a', 'b')).stdout, /^(must NOT have unevaluated properties \| {.*}\n?){2}$/)
})

t.test('standalone code, a schema that Ajv changes, and a hidden keyword are left to Ajv', async (t) => {
  const project = projectOf(t, `
    const ajv = new Ajv({ code: { source: true } })
    console.log(require('ajv/dist/standalone')(ajv, ajv.compile({ type: 'number' })))
    const changed = { type: ['number'], nullable: true }
    show(new Ajv().compile(changed), null, changed.type)
    console.log(changed.type)
    show(new Ajv().compile(Object.defineProperty({ type: 'string' }, 'const', { value: SETTING })), 'b')`)
  const { stdout, hits } = await switched(project, 'a', 'b')
  t.match(stdout, /function validate\d+[^]*\[ 'number', 'null' \]\n"b"$/)
  t.equal(hits.schemas, 0)
})

t.test('env-schema, and the limits of ajv-formats', async (t) => {
  const project = projectOf(t, `
    const schema = { type: 'object', properties: { SETTING: { type: 'string', separator: ',' } } }
    console.log(require('env-schema')({ schema }))
    const ajv = require('ajv-formats')(new Ajv())
    show(ajv.compile({ type: 'string', format: 'date', formatMinimum: '2020-01-01' }), '2019-01-01')`,
  installed('env-schema'))
  const result = await switched(project, 'a', 'b,c')
  t.equal(result.stdout, '{ SETTING: [ \'b\', \'c\' ] }\nshould be >= 2020-01-01')
  t.strictSame([result.hits.schemas, saidOfSchemas(result)], [3, []])
})

t.test('a patch to Ajv takes effect, and an Ajv that is not as expected is left alone', async (t) => {
  const require = createRequire(join(AJV, 'package.json'))
  const needs = Object.keys(require('./package.json').dependencies)
    .map((name) => [`node_modules/${name}`, link(dirname(require.resolve(`${name}/package.json`)))])
  const project = new Project(t, {
    ...Object.fromEntries(needs), 'main.js': script('show(new Ajv().compile({ const: 1 }), 2)')
  })
  const copy = join(project.dir, 'node_modules/ajv')
  cpSync(realpathSync(AJV), copy, { recursive: true })
  const patch = (file, ...change) => (
    writeFileSync(join(copy, file), readFileSync(join(copy, file), 'utf8').replace(...change))
  )
  t.equal((await project.agreesTwice()).hits.schemas, 1)
  patch('dist/vocabularies/validation/const.js', 'must be equal to constant', 'patched')
  t.equal((await project.run()).stdout, 'patched')
  patch('dist/compile/index.js', 'makeValidate(this,', 'makeValidate.call(null, this,')
  t.match(await project.run(), { stdout: 'patched', said: 'no validators from a copy of Ajv that is not as expected' })
})

t.test('damaged code is compiled at its first call', async (t) => {
  const project = projectOf(t, `
    const validate = new Ajv().compile({ type: 'array', items: { $ref: '#' }, maxItems: 1 })
    show(validate, [[]], [[[], []]])`)
  await project.run()
  for (const pack of project.packs) {
    writeFileSync(pack, readFileSync(pack, 'latin1').replaceAll('more than 1 items', 'more than 2 items'), 'latin1')
  }
  const { stdout, said } = await project.agrees('with the same answers')
  t.equal(stdout, '[[]] | must NOT have more than 1 items')
  t.match(said, 'a validator: its code is damaged')
})
