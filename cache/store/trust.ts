// Checks who owns the store. It contains code that will run, so only users who can change the installed code anyway may
// be able to write to it.
import type { Stats } from 'node:fs'
import { NO_THROW, statSync } from '../fs.js'
import { scriptFile } from '../paths.js'

const GROUP_WRITES = 0o020
const ALL_WRITE = 0o002

/** This process's user id. It is `undefined` on Windows, which has no such owners, and where nothing is checked. */
export const self = process.geteuid?.()

/** The stats of this package's file and of the app's script. Whoever can write those controls the process anyway. */
function installedCode (): Stats[] {
  return [__filename, scriptFile].flatMap((file) => (file && statSync(file, NO_THROW)) || [])
}

/** Throws if a user who cannot change the installed code could have written this file or folder. */
export function checkOwner (path: string, { uid, gid, mode }: Stats): void {
  if (self === undefined) return
  if (uid !== self && uid !== 0 && !installedCode().some((code) => code.uid === uid)) {
    throw new Error(`${path} belongs to another user than the installed code`)
  }
  // OpenShift's `chmod -R g=u` and Kubernetes' fsGroup give one group the code and the store alike.
  const sharedAsCode = (): boolean => installedCode().some((code) => code.gid === gid && code.mode & GROUP_WRITES)
  if (mode & ALL_WRITE || (mode & GROUP_WRITES && !sharedAsCode())) throw new Error(`other users may write to ${path}`)
}
