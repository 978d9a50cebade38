// Linked modules in odd syntax and odd surroundings. Each package's a.js exports what it saw as `out`.
import { cpSync } from 'node:fs'
import t from 'tap'
import { installed, Project } from '../project.js'

t.jobs = 2
t.setTimeout(180_000)

const OPTIONS = { entry: 'main.mjs', preload: '--require' }
const ATTEMPT = 'const attempt = (run) => { try { return run() } catch (error) { return String(error) } };'

const PACKAGES = {
  semicolons: {
    'a.js': `export const out = []
      import './b.js'
      [1].forEach((each) => out.push(each))
      export * from './b.js'
      /x/.test('x')
      export default async function * () {}
      [2].forEach((each) => out.push(each))`,
    'b.js': 'export default class {}\n(() => {})()\nexport var last // no newline'
  },
  shadows: {
    'a.js': 'import { count, run } from "./b.js"; export const out = [count, run(), count]',
    'b.js': `export let count = 0
      function defaults (add = () => count++) { var count = 5; add() }
      class Fields { static { var count = 9; count++ } count = count++;[count++] () {} }
      try { throw 1 } catch (count) { count++ }
      switch (count++) { case 0: let count = 1 }
      count: for (let count = 0; count < 1; count++) continue count
      export const run = () => [defaults(), new Fields(), count]`
  },
  members: {
    'a.js': `import * as b from './b.js'
      export const out = [b.__proto__, b.toString, b[Symbol.toStringTag], b['a b'], b[0], (b.tag)\`\`, b.proxy()]`,
    'b.js': `const value = 3
      export { value as __proto__, value as 'a b', value as '0' }
      export function tag () { return typeof this }
      export const proxy = new Proxy(() => {}, { apply: (_, self) => Object.keys(self) })`
  },
  thenable: {
    'a.js': 'import * as b from "./b.js"; export const out = Promise.all([Object.keys(b), import("./b.js")])',
    'b.js': 'export function then (resolve) { resolve("then") }'
  },
  urls: {
    'a.js': `import * as b from './b.js'
      export const out = Promise.all([import('./b.js'), (0, eval)('import("./b.js")'), import('./b.js?again')])
        .then((all) => all.map((each) => [each === b, each.shared === b.shared]))`,
    'b.js': 'export { shared } from "./c.js"',
    'c.js': 'export const shared = {}'
  },
  own: {
    'a.js': `import { value as same } from './a.js'; ${ATTEMPT}
      const seen = [attempt(() => same)]
      export let value = 1
      seen.push(same)
      value = 2
      export const out = [...seen, same]`
  },
  asserts: {
    'a.js': `import assert from 'node:assert'; ${ATTEMPT}\nexport const out = attempt(() => assert(1 + 1 === 3))`
  },
  evicted: {
    'a.js': `import { createRequire } from 'node:module'
      import first from './c.cjs'
      const require = createRequire(import.meta.url)
      delete require.cache[require.resolve('./c.cjs')]
      export const out = import('./b.js').then(({ second }) => second === first)`,
    'b.js': 'export { default as second } from "./c.cjs"',
    'c.cjs': 'exports.one = 1'
  }
}

async function linked (t, main, files) {
  const entry = `${main}\nif (process.env.FILLING) throw new Error('no app')`
  const project = new Project(t, { ...files, 'main.mjs': entry })
  await project.link({ ...OPTIONS, env: { FILLING: '1' } })
  return project
}

t.test('odd syntax, scopes, namespaces and URLs', async (t) => {
  const files = Object.entries(PACKAGES).flatMap(([name, own]) => (
    Object.entries({ 'package.json': { type: 'module' }, ...own })
      .map(([file, content]) => [`node_modules/${name}/${file}`, content])
  ))
  const project = await linked(t, `for (const name of ${JSON.stringify(Object.keys(PACKAGES))}) {
    console.log(name, await (await import(name + '/a.js')).out)
  }`, Object.fromEntries(files))
  const run = await project.agrees('each does as in Node', OPTIONS)
  t.equal(run.app.code, 0)
  t.notMatch(run.said, 'left out')
  t.ok(run.hits.linked > Object.keys(PACKAGES).length)
})

const COUNTER = {
  'node_modules/p/package.json': { type: 'module', exports: './index.js' },
  'node_modules/p/index.js': 'export { count, add } from "./state.js"; export const { url } = import.meta',
  'node_modules/p/state.js': 'export let count = 0\nexport const add = () => ++count'
}

t.test('a worker thread has its own instance', async (t) => {
  const project = await linked(t, `
    import { once } from 'node:events'
    import { Worker } from 'node:worker_threads'
    import { add, count } from 'p'
    add()
    console.log(await once(new Worker('./job.mjs'), 'message'), count)`, {
    ...COUNTER,
    'job.mjs': `import { parentPort } from 'node:worker_threads'
      import { count } from 'p'
      parentPort.postMessage(count)`
  })
  const run = await project.agrees('it does as in Node', OPTIONS)
  t.strictSame([run.stdout, run.hits.linked], ['[ 0 ] 1', 2])
})

t.test('a copy at another path is linked, and has its own URLs', async (t) => {
  const project = await linked(t, 'import { add, url } from "p"; console.log(add(), url)', COUNTER)
  const copy = new Project(t, {})
  cpSync(project.dir, copy.dir, { recursive: true })
  const run = await copy.agrees('it does as in Node', OPTIONS)
  t.match(run.stdout, copy.dir)
  t.equal(run.hits.linked, 2)
})

t.test('tsx, registered after a module was linked, shares its instance', async (t) => {
  const project = await linked(t, `
    import { add } from 'p'
    add()
    const { register } = await import('tsx/esm/api')
    register()
    console.log((await import('./typed.mts')).seen)`, {
    ...COUNTER,
    ...installed('tsx'),
    'typed.mts': 'import { add } from "p"; export const seen: number = add()'
  })
  t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, '2')
})
