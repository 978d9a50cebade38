// The shape of the source tree and of what is built from it.
import { readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { ESLint } from 'eslint'
import * as imported from 'fastify-async-init'
import t from 'tap'
import ts from 'typescript'
import { ROOT } from '../../support/process.js'

const read = (file) => readFileSync(join(ROOT, file), 'utf8')
const importsOf = (file) => ts.preProcessFile(read(file), true, true).importedFiles.map(({ fileName }) => fileName)
const typeScriptIn = (folder) => readdirSync(join(ROOT, folder), { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => join(folder, name))

t.test('the linter refuses a cycle, an import across the layers, and a host\'s case in the engine', async (t) => {
  const eslint = new ESLint({ cwd: ROOT })
  const refusals = async (filePath, line) => {
    const [{ messages }] = await eslint.lintText(`${read(filePath)}${line}\n`, { filePath })
    return messages.map(({ message }) => message).join('\n')
  }
  t.equal(await refusals('src/run/task.ts', 'export type { State } from \'../types.js\''), '')
  t.match(await refusals('src/run/task.ts', 'export type { Emit } from \'../events.js\''),
    'cycle: src/run/task.ts -> src/events.ts -> src/run/task.ts')
  t.match(await refusals('src/types.ts', 'export { Undo } from \'../plugins/undo.js\''), 'imports no other folder')
  t.match(await refusals('plugins/undo.ts', 'export { Boot } from \'../src/boot.js\''), 'through src/hosting.js')
  for (const code of ['{ kind: \'\' }.kind === \'plugin\'', '{ decorate: true }', '\'the pluginTimeout\'']) {
    t.match(await refusals('src/types.ts', `export const a = ${code}`), 'A host supplies this', code)
  }
})

t.test('the declarations hold no class of ours, and lead to no package but Fastify and under-pressure', async (t) => {
  const files = typeScriptIn('dist/types')
  const packages = new Set(files.flatMap(importsOf).filter((id) => !/^(\.|node:)/.test(id)))
  t.strictSame([...packages].sort(), ['@fastify/under-pressure', 'fastify'])
  t.strictSame(files.filter((file) => /declare class|\b(Spec|Task|Settings)\b/.test(read(file))), [])
})

t.test('import and require give the same functions', async (t) => {
  const required = createRequire(import.meta.url)('fastify-async-init')
  const names = [
    'AsyncInit', 'asyncInit', 'createScope', 'default', 'defineComponent', 'override', 'parallel', 'renderReport'
  ]
  t.strictSame(Object.keys(imported), names)
  t.strictSame(Object.keys(required).sort(), names)
  for (const name of names) {
    t.equal(required[name], imported[name], name)
    t.ok(Object.getOwnPropertyDescriptor(required, name).writable, 'a spy can replace it')
  }
  t.equal(required.__esModule, true)
})
