// Registers the source map of a module that the cache compiles. Node has no API for that: it registers a map while it
// compiles a module, and takes from the source only the `sourceMappingURL` comment and the length of each line. So Node
// is given a blank module with the same comment and line lengths. See `maybeCacheSourceMap` in
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/source_map/source_map_cache.js
import { Module } from 'node:module'
import { dirname, sep } from 'node:path'
import { existsSync } from '../fs.js'
import { originalCompile } from './node-commonjs.js'

export const ODD_MAP = 'source maps are on, and it has a sourceURL, or a sourceMappingURL that is not at its end'

const NAME = 'sourceMappingURL='
const ANY_COMMENT = /\/\/[#@]\s*sourceMappingURL=/
const RENAMES = /\/\/[#@]\s*sourceURL=/
/**
 * Matches a `sourceMappingURL` comment that only line comments follow, such as Sentry's `//# debugId=`. Such a match
 * cannot be inside a string, a template or a block comment.
 */
const LAST_COMMENT = /(?<=^|\n)\/\/[#@] sourceMappingURL=([^\s'"`*]+)(?:\s*\n\/\/[^\n'"`*]*)*\s*$/y

/** The blank modules, by file. Node keeps a source map only for as long as its module lives. */
const holders = new Map<string, Module>()

/** The latest result, since `hasOddMap` and `registerMap` ask about the same source in a row. */
let last: { source: string, comment: RegExpExecArray | null } | undefined

function lastCommentOf (source: string): RegExpExecArray | null {
  if (last?.source === source) return last.comment
  // `lastIndexOf` is slow, and would scan all of a module without the comment, so `includes` goes first.
  LAST_COMMENT.lastIndex = source.includes(NAME) ? Math.max(0, source.lastIndexOf(NAME) - '//# '.length) : 0
  last = { source, comment: LAST_COMMENT.exec(source) }
  return last.comment
}

/** Whether only V8 can tell which map the module has, or under which name. Node then has to compile it. */
export function hasOddMap (source: string): boolean {
  if (!process.sourceMapsEnabled || !source.includes(NAME)) return false
  return lastCommentOf(source) ? RENAMES.test(source) : ANY_COMMENT.test(source)
}

/** The first `length` characters of a source as spaces, with a line break wherever Node counts one. */
function blankOf (source: string, length: number): string {
  const blank = Buffer.allocUnsafe(length).fill(' ')
  for (const end of ['\n', '\u2028', '\u2029']) {
    for (let at = source.indexOf(end); at >= 0 && at < length; at = source.indexOf(end, at + 1)) blank[at] = 0x0A
  }
  return blank.toString('latin1')
}

/** Registers a module's map. Returns false if it has none, or source maps are off. Node drops an ES module's BOM. */
export function registerMap (text: string, file: string, isEsModule = false): boolean {
  if (!process.sourceMapsEnabled) return false
  const source = isEsModule && text.charCodeAt(0) === 0xFEFF ? text.slice(1) : text
  const comment = lastCommentOf(source)
  // Many packages are published without the maps that they name.
  if (!comment || (/^[\w.-]+$/.test(comment[1]!) && !existsSync(dirname(file) + sep + comment[1]))) return false
  const holder = new Module(file)
  holders.set(file, holder)
  originalCompile.call(holder, blankOf(source, comment.index) + comment[0], file, 'commonjs')
  return true
}
