// Finds the app's root, and converts between absolute and portable paths. A portable path is relative to the root, as
// node_modules/pg/lib/index.js is. The store has only those, so a copy of the app in another folder still hits.
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path'
import { fileRunBy, pluginOfFastifyCli } from './entry.js'
import { existsSync, NO_THROW, statSync } from './fs.js'

const script = process.argv[1]
/** The real path of the script that Node was told to run. */
export const scriptFile = script && fileRunBy(script)
/** The app's entry script: app.js for `fastify start app.js`. A name that only a loader can resolve stays as typed. */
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

/** The root and each folder above it, with its portable path: ['/repo/apps/api/', ''], ['/repo/apps/', '../'], … */
const ancestors: [folder: string, relativePath: string][] = []
for (let folder = root; ancestors.at(-1)?.[0] !== join(folder, sep); folder = dirname(folder)) {
  ancestors.push([join(folder, sep), `..${sep}`.repeat(ancestors.length)])
}
const UP = '../'

/**
 * Makes a path portable. `absolute` has to give the very same text back, since Node identifies modules by it. Both
 * avoid `path.relative` and `path.resolve` where they can: in a monorepo, where most files are above the root, those
 * would take a tenth of the boot.
 */
export function portable (path: string): string {
  if (path.startsWith(prefix)) return path.slice(prefix.length)
  if (sep === '/' && !prefix.startsWith(path)) {
    for (let i = 1; i < ancestors.length; i++) {
      if (path.startsWith(ancestors[i]![0])) return ancestors[i]![1] + path.slice(ancestors[i]![0].length)
    }
  }
  const relativePath = relative(root, path) || '.'
  // On Windows `relative` ignores case, so z: may come back as Z:. Such a path stays absolute.
  return sep === '/' || absolute(relativePath) === path ? relativePath : path
}

export function absolute (path: string): string {
  let up = 0
  while (sep === '/' && path.startsWith(UP, up * UP.length)) up++
  const rest = up > 0 ? path.slice(up * UP.length) : path
  return rest.startsWith('.') || isAbsolute(rest) || !ancestors[up] ? resolve(root, path) : ancestors[up]![0] + rest
}

/** The entry script's portable path. It is `server.js` for `node .`, `node server` and `fastify start server.js`. */
export const mainScript = entry ? portable(entry) : '.'
