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

/** The root and each folder above it, with the way there: ['/repo/apps/api/', ''], ['/repo/apps/', '../'] and so on. */
const ancestors: [folder: string, relativePath: string][] = []
for (let folder = root; ancestors.at(-1)?.[0] !== join(folder, sep); folder = dirname(folder)) {
  ancestors.push([join(folder, sep), `..${sep}`.repeat(ancestors.length)])
}
const UP = '../'

/**
 * `absolute` gives the very same text back, since Node tells modules apart by it. In a monorepo most files are above
 * the root, and `path.relative` and `path.resolve` would take a tenth of the boot.
 */
export function portable (path: string): string {
  if (path.startsWith(prefix)) return path.slice(prefix.length)
  if (sep === '/' && !prefix.startsWith(path)) {
    for (let i = 1; i < ancestors.length; i++) {
      if (path.startsWith(ancestors[i]![0])) return ancestors[i]![1] + path.slice(ancestors[i]![0].length)
    }
  }
  const relativePath = relative(root, path) || '.'
  // On Windows `relative` takes z: for Z:, and `App` for `app`.
  return sep === '/' || absolute(relativePath) === path ? relativePath : path
}

export function absolute (path: string): string {
  let up = 0
  while (sep === '/' && path.startsWith(UP, up * UP.length)) up++
  const rest = up > 0 ? path.slice(up * UP.length) : path
  return rest.startsWith('.') || isAbsolute(rest) || !ancestors[up] ? resolve(root, path) : ancestors[up]![0] + rest
}

/** The entry that this process runs. It is `server.js` for `node .`, `node server` and `fastify start server.js`. */
export const mainScript = entry ? portable(entry) : '.'

const NODE_MODULES = `${sep}node_modules${sep}`

/** Whether an absolute path is inside an installed package, as /app/node_modules/pg/lib is. */
export const isInstalled = (path: string): boolean => path.includes(NODE_MODULES)
