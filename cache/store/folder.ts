// Finds and creates the store's folder, and clears old packs out of it.
import { dirname, join, resolve, sep } from 'node:path'
import { digest } from '../digest.js'
import { filling } from '../flags.js'
import { lstatSync, mkdirSync, NO_THROW, readdirSync, statSync } from '../fs.js'
import { root } from '../paths.js'
import { chosenFolder } from '../setting.js'
import { removeFile } from './remove.js'
import { checkOwner, self } from './trust.js'

/** How many packs are kept: enough for a project that is run on a few versions of Node. */
const MOST_KEPT = 4
const ABANDONED_AFTER_MS = 60_000
const PACK = /^[\w-]{22}\.pack$/
const TEMPORARY = /^[\w-]{22}\.pack\.(\d+)-\d+\.tmp$/

// Taken now, before a test can put fakes in their place.
const { now } = Date
const kill = process.kill.bind(process)

/** Makes the store's folder, and returns its path. Throws if it cannot be made or is not to be trusted. */
export function openFolder (): string {
  const chosen = chosenFolder()
  const folder = chosen ? resolve(chosen) : join(root, 'node_modules/.cache/fastify-async-init')
  // Under --watch-path, any write in the project restarts the app. Node does not pass that flag on to the app, but
  // unlike --watch it opens no IPC channel, so `process.send` is missing. See
  // https://github.com/nodejs/node/blob/v24.16.0/lib/internal/main/watch_mode.js
  if (process.env.WATCH_REPORT_DEPENDENCIES && !process.send && !filling && (!chosen || isInProject(folder))) {
    // A process that the app forks does have an IPC channel, so it learns the folder from the variable.
    return process.env.ASYNC_INIT_CACHE = temporaryFolder()
  }
  if (!chosen && self !== undefined && statSync(root).mode & 0o002) {
    throw new Error(`every user may write to the app's folder, ${root}. Name another in ASYNC_INIT_CACHE`)
  }
  let stats = statSync(folder, NO_THROW)
  if (!stats?.isDirectory()) {
    mkdirSync(dirname(folder), { recursive: true })
    mkdirSync(folder, { recursive: true, mode: 0o755 })
    stats = statSync(folder)
  }
  checkOwner(folder, stats)
  return folder
}

function isInProject (folder: string): boolean {
  return [root, process.cwd()].some((above) => join(folder, sep).startsWith(join(above, sep)))
}

/** A store in the system's temporary folder. Another user may have created that name first, so its owner is checked. */
function temporaryFolder (): string {
  const folder = join(process.getBuiltinModule('node:os').tmpdir(), `fastify-async-init-${digest(`${self} ${root}`)}`)
  mkdirSync(folder, { recursive: true, mode: 0o700 })
  const stats = lstatSync(folder)
  if (stats.isDirectory() && (self === undefined || (stats.uid === self && !(stats.mode & 0o077)))) return folder
  throw new Error(`${folder} is not this user's alone`)
}

/** Removes old packs, and the temporary files of killed writers. The user's own files may be there too, and stay. */
export function* clearOut (folder: string): Generator<void> {
  const names = readdirSync(folder)
  const abandoned = names.filter((name) => {
    const pid = TEMPORARY.exec(name)?.[1]
    return pid && (!isAlive(Number(pid)) || now() - changedAt(join(folder, name)) > ABANDONED_AFTER_MS)
  })
  for (const name of [...abandoned, ...oldOnes(folder, names.filter((name) => PACK.test(name)))]) {
    yield removeFile(join(folder, name))
  }
}

/** These names, without the `kept` ones that were modified last. */
export function oldOnes (folder: string, names: string[], kept = MOST_KEPT): string[] {
  return names.map((name) => ({ name, at: changedAt(join(folder, name)) }))
    .sort((a, b) => b.at - a.at).slice(kept).map(({ name }) => name)
}

export function changedAt (path: string): number {
  return statSync(path, NO_THROW)?.mtimeMs ?? 0
}

function isAlive (pid: number): boolean {
  try {
    return kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}
