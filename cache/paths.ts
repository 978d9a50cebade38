// The app's root, and paths relative to it. Entries have only those, so a copy of the app's folder still hits.
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path'
import { fileRunBy, pluginOfFastifyCli } from './entry.js'
import { existsSync, NO_THROW, statSync } from './fs.js'

const script = process.argv[1]
/** What Node was told to run, with its links followed. */
export const scriptFile = script && fileRunBy(script)
/** The app's entry, as the commands are given it. A name that only a loader can resolve stays as it was typed. */
const entry = scriptFile ? pluginOfFastifyCli(scriptFile) ?? scriptFile : script && resolve(script)

/** The nearest folder with a package.json: above the entry, or above the working folder if a package is the entry. */
function findRoot (): string {
  const stats = entry && !entry.split(sep).includes('node_modules') && statSync(entry, NO_THROW)
  const start = !stats ? process.cwd() : stats.isDirectory() ? entry : dirname(entry)
  for (let dir = start; ; dir = dirname(dir)) {
    if (existsSync(join(dir, 'package.json'))) return dir
    if (dir === dirname(dir)) return start
  }
}

export const root = findRoot()
const prefix = join(root, sep)

/** `absolute` gives the very same text back, since Node tells modules apart by it. */
export function portable (path: string): string {
  if (path.startsWith(prefix)) return path.slice(prefix.length)
  const way = relative(root, path) || '.'
  // On Windows `relative` takes z: for Z:, and `App` for `app`.
  return sep === '/' || absolute(way) === path ? way : path
}

export function absolute (path: string): string {
  return path.startsWith('.') || isAbsolute(path) ? resolve(root, path) : prefix + path
}

/** The entry that this process runs. It is `server.js` for `node .`, `node server` and `fastify start server.js`. */
export const mainScript = entry ? portable(entry) : '.'
