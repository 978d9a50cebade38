// The app's root, and paths relative to it. Entries hold only those, so a copy of the app's folder still hits.
import { existsSync, realpathSync, statSync } from 'node:fs'
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path'

const script = process.argv[1]

/** The nearest folder with a package.json: above the script, or above the working folder if a package is the script. */
function findRoot (): string {
  const file = script && existsSync(script) ? realpathSync(script) : undefined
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

export function portable (path: string): string {
  return path.startsWith(prefix) ? path.slice(prefix.length) : relative(root, path) || '.'
}

export function absolute (path: string): string {
  return path.startsWith('.') || isAbsolute(path) ? resolve(root, path) : prefix + path
}

/** The script that this process runs. */
export const mainScript = script ? portable(resolve(script)) : '.'
