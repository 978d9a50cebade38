// The app's root, and paths relative to it. Entries have only those, so a copy of the app's folder still hits.
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path'
import { existsSync, realpathSync, statSync } from './fs.js'

const script = process.argv[1]
/** What Node was told to run, with its links followed. */
export const scriptFile = script && [script, `${script}.js`].filter(existsSync).map((path) => realpathSync(path))[0]

/** The nearest folder with a package.json: above the script, or above the working folder if a package is the script. */
function findRoot (): string {
  const file = scriptFile
  let start = process.cwd()
  // `node .` names a folder.
  if (file && !file.split(sep).includes('node_modules')) start = statSync(file).isDirectory() ? file : dirname(file)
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

/** The script that this process runs. */
export const mainScript = script ? portable(resolve(script)) : '.'
