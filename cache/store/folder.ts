// Where the store is, and what is cleared out of it.
import { mkdirSync, readdirSync, rmSync, statSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { root } from '../paths.js'
import { checkOwner } from './trust.js'

/** Enough for a project that is run on a few versions of Node. */
const MOST_KEPT = 4
const ABANDONED_AFTER_MS = 60_000
const PACK = /^[\w-]{22}\.pack$/
const TEMPORARY = /^[\w-]{22}\.pack\.(\d+)-\d+\.tmp$/

/** Makes the store's folder, and returns its path. Throws if it cannot be made or is not to be trusted. */
export function openFolder (): string {
  const chosen = process.env.ASYNC_INIT_CACHE
  if (!chosen && process.geteuid && statSync(root).mode & 0o002) {
    throw new Error(`every user may write to the app's folder, ${root}. Name another in ASYNC_INIT_CACHE`)
  }
  const folder = chosen ? resolve(chosen) : join(root, 'node_modules/.cache/fastify-async-init')
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    mkdirSync(dirname(folder), { recursive: true })
    mkdirSync(folder, { recursive: true, mode: 0o755 })
  }
  checkOwner(folder, statSync(folder))
  return folder
}

/** Removes old packs, and what killed writers left. The folder may be the user's, so it touches no other name. */
export function* clearOut (folder: string): Generator<void> {
  const names = readdirSync(folder)
  const abandoned = names.filter((name) => {
    const pid = TEMPORARY.exec(name)?.[1]
    return pid && (!isAlive(Number(pid)) || Date.now() - changedAt(join(folder, name)) > ABANDONED_AFTER_MS)
  })
  for (const name of [...abandoned, ...oldOnes(folder, names.filter((name) => PACK.test(name)))]) {
    yield rmSync(join(folder, name), { force: true })
  }
}

/** All but the few of these names that changed last. */
export function oldOnes (folder: string, names: string[]): string[] {
  return names.map((name) => ({ name, at: changedAt(join(folder, name)) }))
    .sort((a, b) => b.at - a.at).slice(MOST_KEPT).map(({ name }) => name)
}

function changedAt (path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0
}

function isAlive (pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}
