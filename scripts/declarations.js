// Writes the declarations that the package's entry leads to, and no others, into dist/types.
// An export that shares a file with public ones stays out when its comment has the tag `internal`.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import ts from 'typescript'

const { config } = ts.readConfigFile('tsconfig.build.json', ts.sys.readFile)
const { fileNames, options, errors } = ts.parseJsonConfigFileContent(config, ts.sys, process.cwd())
const emitted = new Map()
const { diagnostics } = ts.createProgram(fileNames, { ...options, noEmitOnError: true })
  .emit(undefined, (file, text) => emitted.set(resolve(file), text))
if (errors.length + diagnostics.length > 0) {
  console.error(ts.formatDiagnostics([...errors, ...diagnostics], ts.createCompilerHost(options)))
  process.exit(1)
}

rmSync(options.outDir, { recursive: true, force: true })
const reached = new Set([resolve(options.outDir, 'plugins/index.d.ts')])
for (const file of reached) {
  const text = emitted.get(file)
  mkdirSync(dirname(file), { recursive: true })
  writeFileSync(file, text)
  for (const { fileName } of ts.preProcessFile(text).importedFiles) {
    if (fileName.startsWith('.')) reached.add(resolve(dirname(file), fileName.replace(/\.js$/, '.d.ts')))
  }
}
