// An ESLint rule. Unlike eslint-plugin-import's no-cycle, it also follows the imports of types, which are how the
// engine's parts mostly know each other.
import { readFileSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import ts from 'typescript'

const sourceOf = (importer, specifier) => resolve(dirname(importer), specifier.replace(/\.js$/, '.ts'))
/** By file: its text when it was last read, and the files that it imports. */
const known = new Map()

function importsOf (file) {
  let text = ''
  try {
    text = readFileSync(file, 'utf8')
  } catch {
    // The type checker reports an import that leads nowhere.
  }
  if (known.get(file)?.text !== text) {
    const specifiers = ts.preProcessFile(text, true, true).importedFiles.map(({ fileName }) => fileName)
    known.set(file, { text, files: specifiers.filter((each) => each[0] === '.').map((each) => sourceOf(file, each)) })
  }
  return known.get(file).files
}

export default {
  meta: { type: 'problem', messages: { cycle: 'This import closes a cycle: {{ files }}' } },
  create (context) {
    const { filename, cwd } = context
    const visited = new Set()

    /** The chain of imports that leads from `file` back to the linted one. */
    function chainBack (file) {
      if (file === filename) return [file]
      if (visited.has(file)) return undefined
      visited.add(file)
      for (const next of importsOf(file)) {
        const chain = chainBack(next)
        if (chain) return [file, ...chain]
      }
    }

    function check (node) {
      const chain = node.value.startsWith('.') && chainBack(sourceOf(filename, node.value))
      if (!chain) return
      const files = [filename, ...chain].map((file) => relative(cwd, file)).join(' -> ')
      context.report({ node, messageId: 'cycle', data: { files } })
    }

    return {
      ':matches(ImportDeclaration, ExportAllDeclaration, ExportNamedDeclaration, ImportExpression) > Literal': check,
      'TSImportType Literal, CallExpression[callee.name="require"] > Literal': check
    }
  }
}
