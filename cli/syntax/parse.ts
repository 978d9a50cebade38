// Parses JavaScript with acorn.
import type { Program } from 'acorn'
import { walk } from './tree.js'

/** The syntax tree of a source, or `undefined` if it does not parse. */
export function treeOf (source: string, sourceType: 'module' | 'commonjs'): Program | undefined {
  // Loaded at the first use: `verify` runs this in the app's process, and the app may load acorn itself while it boots.
  const { parse } = require('acorn') as typeof import('acorn')
  try {
    // acorn allows a hashbang only at offset 0, so not after a byte order mark. See `allowHashBang` in
    // https://github.com/acornjs/acorn/blob/8.19.2/acorn/src/state.js
    return parse(source.replace(/^\uFEFF#!/, '\uFEFF//'), { ecmaVersion: 'latest', sourceType })
  } catch {
    return undefined
  }
}

/** The tree of a source that may be an ES module or CommonJS. It is `undefined` for others, as for TypeScript. */
export function treeOfEither (source: string): Program | undefined {
  const program = treeOf(source, 'module') ?? treeOf(source, 'commonjs')
  try {
    // A generated chain of thousands of operators parses, but overflows the stack of `walk`.
    if (program) walk(program, () => {})
    return program
  } catch {
    return undefined
  }
}
