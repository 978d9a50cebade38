// Finds the files that an app wrote while the command booted it. A tap on `node:fs` sees them in any folder, and
// a search of the working folder sees those of addons and other programs too, such as SQLite's.
import fs, { type Dirent, lstatSync, readdirSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'

/** Which argument of each function is the file that it writes. */
const WRITERS = { open: 0, writeFile: 0, appendFile: 0, copyFile: 1, rename: 1 }
/** The working folder may be a home folder, or the root. */
const MOST_SEARCHED = 20_000

function onlyReads (flags: unknown): boolean {
  const { O_WRONLY, O_RDWR } = fs.constants
  return typeof flags === 'number' ? !(flags & (O_WRONLY | O_RDWR)) : typeof flags !== 'string' || !/[wa+]/.test(flags)
}

/** In the app's process. The set grows with each path that is given to be written. */
export function tapWrites (): ReadonlySet<string> {
  const paths = new Set<string>()
  for (const [name, at] of Object.entries(WRITERS)) {
    for (const [owner, key] of [[fs, name], [fs, `${name}Sync`], [fs.promises, name]] as const) {
      Reflect.set(owner, key, new Proxy(Reflect.get(owner, key) as () => unknown, {
        apply (target, self, args: unknown[]) {
          const path = args[at]
          if (name !== 'open' || !onlyReads(args[1])) {
            if (typeof path === 'string') paths.add(resolve(path))
            else if (path instanceof URL && path.protocol === 'file:') paths.add(fileURLToPath(path))
          }
          return Reflect.apply(target, self, args)
        }
      }))
    }
  }
  syncBuiltinESMExports()
  return paths
}

/** In the command. Those of `opened` and of the working folder that have changed since then, outside the store. */
export function writtenSince (since: number, opened: string[], store: string): string[] {
  return [...new Set([...opened, ...filesIn(process.cwd())])]
    .filter((file) => !file.startsWith(store + sep) && changedAt(file) > since).sort()
}

/** Nearest first. Installed packages are too many to search at every run. */
function filesIn (root: string): string[] {
  const files: string[] = []
  const folders = [root]
  for (const folder of folders) {
    if (files.length + folders.length > MOST_SEARCHED) break
    for (const entry of entriesOf(folder)) {
      if (entry.isFile()) files.push(join(folder, entry.name))
      else if (entry.isDirectory() && !/^(node_modules|\.git)$/.test(entry.name)) folders.push(join(folder, entry.name))
    }
  }
  return files
}

function entriesOf (folder: string): Dirent[] {
  try {
    // With the root as the working folder, these would be searched, and their files always look new.
    return ['/proc', '/sys'].includes(folder) ? [] : readdirSync(folder, { withFileTypes: true })
  } catch {
    return []
  }
}

function changedAt (path: string): number {
  try {
    const stats = lstatSync(path)
    return stats.isFile() ? stats.ctimeMs : 0
  } catch {
    return 0
  }
}
