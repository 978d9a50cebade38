// Removes and replaces files that other processes may be removing, or reading.
import { join } from 'node:path'
import { lstatSync, readdirSync, renameSync, rmdirSync, unlinkSync } from '../fs.js'

/** Never throws: a file that cannot be removed now is left for a later write. */
export function removeFile (path: string): void {
  try {
    unlinkSync(path)
  } catch {
    // It is gone already, or is another user's.
  }
}

/** Removes a folder with its contents. It yields after each file, and follows no symbolic link. */
export function* removeTree (path: string): Generator<void> {
  try {
    if (!lstatSync(path).isDirectory()) return yield removeFile(path)
    for (const name of readdirSync(path)) yield* removeTree(join(path, name))
    rmdirSync(path)
  } catch {
    // It is gone already, is another user's, or another process has just written in it.
  }
}

/**
 * Renames `by` to `path`. Windows refuses to rename over a file that any process has open, but lets that file be
 * renamed and removed, so there the old file is moved `aside` first.
 */
export function replaceFile (path: string, by: string, aside: string): void {
  try {
    renameSync(by, path)
  } catch (error) {
    if (!['EPERM', 'EACCES', 'EBUSY'].includes((error as NodeJS.ErrnoException).code!)) throw error
    renameSync(path, aside)
    try {
      renameSync(by, path)
    } catch (again) {
      renameSync(aside, path)
      throw again
    }
    removeFile(aside)
  }
}
