// The store holds code that will run, so only this user or root may be able to change it.
import { readdirSync, type Stats, statSync } from 'node:fs'
import { join } from 'node:path'

const WRITABLE_BY_OTHERS = 0o022
const ENTERABLE_BY_OTHERS = 0o011

/** Windows has no such owners and modes, and there nothing is checked. */
export function checkOwner (path: string, { uid, mode }: Stats): void {
  const self = process.geteuid?.()
  if (self === undefined) return
  if (uid !== self && uid !== 0) throw new Error(`${path} belongs to another user`)
  if (mode & WRITABLE_BY_OTHERS) throw new Error(`other users may write to ${path}`)
}

/** Checks all that another user could reach in a folder. */
export function checkTree (path: string): void {
  const stats = statSync(path, { throwIfNoEntry: false })
  if (!stats) return
  checkOwner(path, stats)
  if (!stats.isDirectory() || !(stats.mode & ENTERABLE_BY_OTHERS)) return
  for (const name of readdirSync(path)) checkTree(join(path, name))
}
