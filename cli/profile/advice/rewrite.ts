// Writes the statement that replaces an import inside a function, such as `const { a } = await import('p')`. It uses
// the names in the file that the user wrote, not those in a compiler's output.
import { type ImportDeclaration, tokenizer, tokTypes } from 'acorn'
import { printable } from '../../../src/support/text.js'
import { treeOfEither } from '../../syntax/parse.js'
import { nameOf } from '../../syntax/tree.js'
import type { Script } from '../messages.js'
import { readText } from '../places.js'
import { columnAt, isTypeScript, lineAt } from '../source.js'
import type { Declaration } from './import-uses.js'
import { literal, propertyKey } from './code.js'
import type { Findings } from './proposal.js'

export interface Rewrite { file: string, line: number, statement: string }

/** Returns no rewrite if none would compile, as when an ES module uses the import in a synchronous function. */
export function rewritesOf (declaration: Declaration, script: Script, { places }: Findings): Rewrite[] {
  const { node, specifier, uses } = declaration
  const source = script.source!
  const { file, line } = places.original({
    file: script.file, line: lineAt(source, node.start), column: columnAt(source, node.start)
  })
  // Under tsx the compiled code has the file name of its source, so compare the text and not the names.
  let written = readText(file) === source ? [] : importStatements(readText(file), specifier)
  if (written.length === 0) {
    if (node.type === 'ImportDeclaration') written = [{ node, line }]
    else return [{ file, line, statement: `const ${oneLine(source.slice(node.start, node.end))}` }]
  }

  const canAwait = uses.every((use) => use.canAwait)
  // What `require` makes of a default import depends on the compiler's settings and on the package.
  const canRequire = !script.isModule && !written.some(({ node }) => patternOf(node).includes('default:'))
  if (!canAwait && !canRequire) return []
  const name = literal(specifier)
  const required = `require(${name})${isTypeScript(file) ? ` as typeof import(${name})` : ''}`
  const value = canRequire ? required : `await import(${name})`
  return written.map(({ node, line }) => ({ file, line, statement: `const ${patternOf(node)} = ${value}` }))
}

/** Turns `A, { b as c }` into `{ default: A, b: c }`. */
function patternOf ({ specifiers }: ImportDeclaration): string {
  if (specifiers[0]?.type === 'ImportNamespaceSpecifier') return specifiers[0].local.name
  const parts = specifiers.map((each) => {
    const { name } = each.local
    if (each.type === 'ImportDefaultSpecifier') return `default: ${name}`
    if (each.type === 'ImportNamespaceSpecifier') return `...${name}`
    const key = propertyKey(nameOf(each.imported))
    return key === name ? name : `${key}: ${name}`
  })
  return `{ ${parts.join(', ')} }`
}

interface Word { text: string, at: number, isString: boolean }

/** The tokens of a source, up to the first that is not JavaScript, such as a decorator's `@`. */
function wordsOf (source: string): Word[] {
  const words: Word[] = []
  try {
    for (const { type, start, end } of tokenizer(source, { ecmaVersion: 'latest' })) {
      words.push({ text: source.slice(start, end), at: start, isString: type === tokTypes.string })
    }
  } catch {
    // The tokens so far are enough, since a file's imports come first.
  }
  return words
}

/** Puts code on one line. Comments are dropped, since a `//` would swallow the rest. */
function oneLine (code: string): string {
  return printable(wordsOf(code).map(({ text, at }, i) => (i > 0 && !code[at - 1]!.trim() ? ' ' : '') + text).join(''))
}

/**
 * Finds the `import` statements for a specifier in a file that may be TypeScript. acorn cannot parse such a file, but
 * can parse each statement once specifiers like `type A` are removed.
 */
function importStatements (source: string, specifier: string): { node: ImportDeclaration, line: number }[] {
  const words = wordsOf(source)
  return words.flatMap(({ text, at }, start) => {
    if (text !== 'import') return []
    const end = words.findIndex(({ isString }, i) => isString && i > start)
    const texts = words.slice(start, end + 1).map((word) => word.text)
    let inType = false
    const kept = texts.filter((word, i) => {
      if (word === 'type' && '{,'.includes(texts[i - 1]!)) inType = ![',', '}', 'as'].includes(texts[i + 1]!)
      if (word === '}') inType = false
      const keeps = !inType
      if (word === ',') inType = false
      return keeps
    })
    const [node] = treeOfEither(kept.join(' '))?.body ?? []
    const matches = node?.type === 'ImportDeclaration' && node.source.value === specifier && node.specifiers.length > 0
    return matches ? { node, line: lineAt(source, at) } : []
  })
}
