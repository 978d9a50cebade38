// Quotes and formats the code that advice offers to paste. Names from the app are escaped, so that none becomes code.
import { Script } from 'node:vm'
import { printable } from '../../../src/support/text.js'

const WIDTH = 74
const IDENTIFIER = /^[A-Za-z_$][\w$]*$/

/** A string literal. The escapes that `printable` writes are valid in JavaScript too. */
export function literal (text: string): string {
  return `'${printable(text.replace(/['\\]/g, '\\$&'))}'`
}

export function comment (text: string): string {
  return `// ${printable(text)}`
}

export function propertyKey (name: string): string {
  return name === '__proto__' ? `[${literal(name)}]` : IDENTIFIER.test(name) ? name : literal(name)
}

export function variable (name: string, otherwise: string): string {
  return IDENTIFIER.test(name) && parses(`let ${name}`) ? name : otherwise
}

export function shellWord (text: string): string {
  const word = text.startsWith('-') ? `./${text}` : text
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${printable(word).replaceAll('\'', '\'\\\'\'')}'`
}

/** Whether `code` is valid inside an async function. It is compiled, and never run. */
function parses (code: string): boolean {
  try {
    return Boolean(new Script(`'use strict'; async () => { ${code}\n}`))
  } catch {
    return false
  }
}

/** Joins words into lines that fit a terminal. Lines after the first are indented. */
export function fill (words: string[]): string[] {
  const lines = [words[0]!]
  for (const word of words.slice(1)) {
    if (lines.at(-1)!.length + word.length < WIDTH) lines.push(`${lines.pop()} ${word}`)
    else lines.push(`  ${word}`)
  }
  return lines
}

/** Formats a comma-separated list between `open` and `close`, as words for `fill`. Each item is a list of words. */
export function listed (open: string, items: string[][], close: string): string[] {
  const words = items.flatMap((item, i) => i < items.length - 1 ? item.with(-1, `${item.at(-1)},`) : item)
  if (words.length === 0) return [open + close]
  words[0] = open + words[0]
  return words.with(-1, words.at(-1) + close)
}
