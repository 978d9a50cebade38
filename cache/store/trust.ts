// The store contains code that will run, so only those may be able to change it who can change the installed code.
import type { Stats } from 'node:fs'
import { NO_THROW, statSync } from '../fs.js'
import { scriptFile } from '../paths.js'

const GROUP_WRITES = 0o020
const ALL_WRITE = 0o002

/** Windows has no such owners and modes, and there nothing is checked. */
export const self = process.geteuid?.()

/** Whoever can write this package or the app's script has a say in what this process runs, store or no store. */
function installedCode (): Stats[] {
  return [__filename, scriptFile].flatMap((file) => (file && statSync(file, NO_THROW)) || [])
}

export function checkOwner (path: string, { uid, gid, mode }: Stats): void {
  if (self === undefined) return
  if (uid !== self && uid !== 0 && !installedCode().some((code) => code.uid === uid)) {
    throw new Error(`${path} belongs to another user than the installed code`)
  }
  // OpenShift's `chmod -R g=u` and Kubernetes' fsGroup give one group the code and the store alike.
  const sharedAsCode = (): boolean => installedCode().some((code) => code.gid === gid && code.mode & GROUP_WRITES)
  if (mode & ALL_WRITE || (mode & GROUP_WRITES && !sharedAsCode())) throw new Error(`other users may write to ${path}`)
}
