// Has Node register the source map of a module that the cache compiles. Node has no function for that: it registers
// a map as it compiles a module (`maybeCacheSourceMap` in lib/internal/source_map/source_map_cache.js), and takes
// from the source only the URL in its last comment and the length of each line. So it gets a blank module with those.
import { Module } from 'node:module'
import { dirname, sep } from 'node:path'
import { existsSync } from '../fs.js'
import { originalCompile } from './node-commonjs.js'

export const ODD_MAP = 'source maps are on, and its comment for one is not at its end, or it has a sourceURL'

const NAME = 'sourceMappingURL='
const ANY_COMMENT = /\/\/[#@]\s*sourceMappingURL=/
const RENAMES = /\/\/[#@]\s*sourceURL=/
/** After it come only line comments, such as Sentry's `//# debugId=`. So it is in no string, template or comment. */
const LAST_COMMENT = /(?<=^|\n)\/\/[#@] sourceMappingURL=([^\s'"`*]+)(?:\s*\n\/\/[^\n'"`*]*)*\s*$/y

/** Node keeps a map for as long as its module lives. */
const holders = new Map<string, Module>()

/** Each source is asked about twice in a row. */
let last: { source: string, comment: RegExpExecArray | null } | undefined

function lastCommentOf (source: string): RegExpExecArray | null {
  if (last?.source === source) return last.comment
  // Searching backwards is slow, and goes through all of a module that has no such comment.
  LAST_COMMENT.lastIndex = source.includes(NAME) ? Math.max(0, source.lastIndexOf(NAME) - '//# '.length) : 0
  last = { source, comment: LAST_COMMENT.exec(source) }
  return last.comment
}

/** Whether only V8 can tell which map the module has, or under which name. Node then has to compile it. */
export function hasOddMap (source: string): boolean {
  if (!process.sourceMapsEnabled || !source.includes(NAME)) return false
  return lastCommentOf(source) ? RENAMES.test(source) : ANY_COMMENT.test(source)
}

/** Spaces, with a line break wherever Node counts one in the start of this source. */
function blankOf (source: string, length: number): string {
  const blank = Buffer.allocUnsafe(length).fill(' ')
  for (const end of ['\n', '\u2028', '\u2029']) {
    for (let at = source.indexOf(end); at >= 0 && at < length; at = source.indexOf(end, at + 1)) blank[at] = 0x0A
  }
  return blank.toString('latin1')
}

/** Returns false for a module without a map, or while source maps are off. Node drops an ES module's BOM. */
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
