// Generates packages whose modules import each other in every way, also in cycles, and say what they see and when.
import fc from 'fast-check'

const MODULES = 6
const NAMES = ['con', 'mut', 'old', 'fun', 'Cls', 'bump', 'default']

const other = fc.nat(MODULES - 1)
const name = fc.constantFrom(...NAMES)
const weighted = (choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })))
const anImport = fc.record({
  from: other,
  name,
  how: weighted([[6, 'named'], [2, 'member'], [1, 'namespace'], [1, 'star'], [1, 'passed'], [1, 'nested'], [1, 'bare']]
    .map(([weight, how]) => [weight, fc.constant(how)]))
})
const step = fc.record({ does: fc.constantFrom('read', 'call', 'bump'), index: fc.nat(3) })
const aModule = fc.record({
  imports: fc.array(anImport, { maxLength: 4 }),
  order: fc.shuffledSubarray(NAMES, { minLength: NAMES.length }),
  steps: fc.array(fc.array(step, { maxLength: 1 }), { minLength: NAMES.length + 1, maxLength: NAMES.length + 1 }),
  oddity: weighted([[24, 'none'], [3, 'commonjs'], [1, 'awaits'], [1, 'throws'], [2, 'one line'], [4, 'quiet']]
    .map(([weight, oddity]) => [weight, fc.constant(oddity)]))
})

export const aPackage = fc.record({
  modules: fc.array(aModule, { minLength: MODULES, maxLength: MODULES }),
  cycles: fc.boolean(),
  loads: fc.array(
    fc.record({ module: other, how: fc.constantFrom('import', 'require') }), { minLength: 3, maxLength: 3 }
  ),
  edited: other
})

const fileOf = ({ modules }, i) => `m${i}.${modules[i].oddity === 'commonjs' ? 'cjs' : 'js'}`

function commonJs (id) {
  return `say('${id} runs')\nexports.con = '${id}'; exports.mut = 0; exports.old = 1; exports.Cls = class {}
    exports.fun = function () { return typeof this }; exports.bump = () => exports.mut++`
}

function esModule (pack, i, id) {
  const { imports, order, steps, oddity } = pack.modules[i]
  const head = []
  const values = []
  const bumps = []
  for (const [k, { from, name, how }] of imports.entries()) {
    if (!pack.cycles && from <= i) continue
    const source = `from './${fileOf(pack, from)}'`
    head.push({
      named: `import { ${name} as x${k}, bump as b${k} } ${source}`,
      member: `import * as x${k} ${source}`,
      namespace: `import * as x${k} ${source}`,
      star: `export * ${source}`,
      passed: `export { ${name} as passed${i}_${k} } ${source}`,
      nested: `export * as nested${i}_${k} ${source}`,
      bare: `import './${fileOf(pack, from)}'`
    }[how])
    const value = { named: `x${k}`, member: `x${k}.${name}`, namespace: `Object.keys(x${k}).join()` }[how]
    if (value) values.push(value)
    if (value) bumps.push(how === 'named' ? `b${k}()` : `x${k}.bump()`)
  }
  const declarations = {
    con: `export const con = '${id}'`,
    mut: 'export let mut = 0',
    old: 'export var old = 1',
    fun: `export function fun () { return [${values.map((value) => `show(() => ${value})`)}].join() }`,
    Cls: 'export class Cls {}',
    bump: 'export function bump () { old++; return mut += 1 }',
    default: i % 2 ? 'export default () => 1' : `export default '${id} default'`
  }
  const statementsAt = (place) => oddity === 'quiet' || values.length === 0
    ? []
    : steps[place].map(({ does, index }) => {
        const value = values[index % values.length]
        const call = `typeof ${value} === 'function' && ${value}()`
        const code = { read: value, call, bump: bumps[index % bumps.length] }
        return `say('${id} ${does}s', show(() => ${code[does]}))`
      })
  return [
    ...head,
    `say('${id} runs')`,
    ...order.flatMap((name, place) => [...statementsAt(place), declarations[name]]),
    ...statementsAt(order.length),
    ...oddity === 'awaits' ? ['await null'] : oddity === 'throws' ? [`throw new Error('${id} fails')`] : []
  ].join(oddity === 'one line' ? ';' : '\n')
}

/** With `edited`, one module of each package says another name. */
export function filesOf (packages, edited = false) {
  return Object.fromEntries(packages.flatMap((pack, p) => [
    [`node_modules/p${p}/package.json`, { type: 'module' }],
    ...pack.modules.map(({ oddity }, i) => {
      const id = `p${p}/${edited && i === pack.edited ? 'M' : 'm'}${i}`
      return [`node_modules/p${p}/${fileOf(pack, i)}`, oddity === 'commonjs' ? commonJs(id) : esModule(pack, i, id)]
    })
  ]))
}

/** Loads some modules of each package, and prints what each exports before and after a change. */
export function mainOf (packages) {
  const loads = packages.flatMap((pack, p) => (
    pack.loads.map(({ module, how }) => [how, `p${p}/${fileOf(pack, module)}`])
  ))
  return `
    import { createRequire } from 'node:module'
    import { types } from 'node:util'
    const require = createRequire(import.meta.url)
    globalThis.say = console.log
    globalThis.show = (read) => {
      try {
        const value = read()
        return typeof value === 'function' ? 'function ' + value.name : typeof value === 'object' ? 'object' : value
      } catch (error) {
        return error.name
      }
    }
    const list = (exports) => Object.keys(exports).map((name) => name + '=' + show(() => exports[name])).join(' ')
    for (const [how, name] of ${JSON.stringify(loads)}) {
      try {
        const exports = how === 'import' ? await import(name) : require(name)
        say(how, name, types.isModuleNamespaceObject(exports), list(exports), show(() => exports.fun()))
        say(show(() => exports.bump()), list(exports), show(() => exports.fun()))
      } catch (error) {
        say(how, name, error.code ?? error.name + ' ' + error.message)
      }
    }
    throw new Error('the end')`
}
