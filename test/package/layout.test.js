// The shape of the source tree and of what is built from it.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import * as imported from 'fastify-async-init'
import t from 'tap'
import ts from 'typescript'
import { ROOT } from '../support/process.js'

const read = (file) => readFileSync(join(ROOT, file), 'utf8')
const importsOf = (file) => ts.preProcessFile(read(file), true, true).importedFiles.map(({ fileName }) => fileName)
const typeScriptIn = (folder) => readdirSync(join(ROOT, folder), { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => join(folder, name))

/** The circles that a depth-first walk finds in a map from each file to those that it imports. */
function circlesIn (graph) {
  const circles = []
  const seen = new Set()
  function visit (file, path) {
    if (path.includes(file)) return circles.push([...path.slice(path.indexOf(file)), file].join(' -> '))
    if (seen.has(file)) return
    seen.add(file)
    for (const next of graph.get(file) ?? []) visit(next, [...path, file])
  }
  for (const file of graph.keys()) visit(file, [])
  return circles
}

t.test('no imports form a circle, those of types included', async (t) => {
  const folders = ['src', 'plugins', 'cache', 'cli'].filter((folder) => existsSync(join(ROOT, folder)))
  const graph = new Map(folders.flatMap(typeScriptIn).map((file) => [
    file,
    importsOf(file).filter((id) => id.startsWith('.')).map((id) => join(dirname(file), id.replace(/\.js$/, '.ts')))
  ]))
  t.strictSame(circlesIn(graph), [])
  graph.get('src/run/task.ts').push('src/events.ts')
  t.not(circlesIn(graph).length, 0, 'a circle through a type-only import is found')
})

t.test('the declarations hold no class of ours, and lead to no package but Fastify and under-pressure', async (t) => {
  const files = typeScriptIn('dist/types')
  const packages = new Set(files.flatMap(importsOf).filter((id) => !id.startsWith('.')))
  t.strictSame([...packages].sort(), ['@fastify/under-pressure', 'fastify'])
  t.strictSame(files.filter((file) => /declare class|\b(Spec|Task|Settings)\b/.test(read(file))), [])
})

t.test('import and require give the same functions', async (t) => {
  const required = createRequire(import.meta.url)('fastify-async-init')
  const names = ['AsyncInit', 'asyncInit', 'default', 'defineComponent', 'parallel', 'renderReport']
  t.strictSame(Object.keys(imported), names)
  t.strictSame(Object.keys(required).sort(), names)
  for (const name of names) {
    t.equal(required[name], imported[name], name)
    t.ok(Object.getOwnPropertyDescriptor(required, name).writable, 'a spy can replace it')
  }
  t.equal(required.__esModule, true)
})
