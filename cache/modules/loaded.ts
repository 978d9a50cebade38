// Tells the rest of the cache when a CommonJS module has loaded, and the digest of its source.
import { sep } from 'node:path'
import { digest } from '../digest.js'
import { readFileSync } from '../fs.js'

const digests = new Map<string, string>()
const listeners: [ending: string, listener: (module: NodeJS.Module) => void][] = []

export function noteDigest (filename: string, sourceDigest: string): void {
  digests.set(filename, sourceDigest)
}

/** The digest of the source that ran. A file that the cache did not compile is read from disk now. */
export function digestOf (filename: string): string {
  if (!digests.has(filename)) digests.set(filename, digest(readFileSync(filename, 'utf8')))
  return digests.get(filename)!
}

/** Calls `listener` for each module whose path has this ending, after its body has run and before `require` returns. */
export function afterLoading (ending: string, listener: (module: NodeJS.Module) => void): void {
  listeners.push([ending.replaceAll('/', sep), listener])
}

export function announce (module: NodeJS.Module, filename: string): void {
  for (let i = 0; i < listeners.length; i++) if (filename.endsWith(listeners[i]![0])) listeners[i]![1](module)
}
