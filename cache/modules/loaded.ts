// What the rest of the cache may know of the CommonJS modules that this process has loaded.
import { sep } from 'node:path'
import { digest } from '../digest.js'
import { readFileSync } from '../fs.js'

const digests = new Map<string, string>()
const listeners: [ending: string, listener: (module: NodeJS.Module) => void][] = []

export function noteDigest (filename: string, sourceDigest: string): void {
  digests.set(filename, sourceDigest)
}

/** Of the source that ran. A file that loaded before the cache, or past it, is read now. */
export function digestOf (filename: string): string {
  if (!digests.has(filename)) digests.set(filename, digest(readFileSync(filename, 'utf8')))
  return digests.get(filename)!
}

/** Calls `listener` once the body of a module whose path ends so has run, and before its importer goes on. */
export function afterLoading (ending: string, listener: (module: NodeJS.Module) => void): void {
  listeners.push([ending.replaceAll('/', sep), listener])
}

export function announce (module: NodeJS.Module, filename: string): void {
  for (let i = 0; i < listeners.length; i++) if (filename.endsWith(listeners[i]![0])) listeners[i]![1](module)
}
