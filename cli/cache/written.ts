// Finds the files that an app wrote while the command booted it, since those end up in the image. Wrappers around the
// functions of node:fs see writes in any folder. A search of the working folder also finds those of addons and other
// programs, such as SQLite's.
import fs, { type Dirent, lstatSync, readdirSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'

/** Which argument of each function is the file that it writes. */
const WRITERS = { open: 0, writeFile: 0, appendFile: 0, copyFile: 1, rename: 1 }
/** The search stops after this many entries, since the working folder may be a home folder, or `/`. */
const MOST_SEARCHED = 20_000

function onlyReads (flags: unknown): boolean {
  const { O_WRONLY, O_RDWR } = fs.constants
  return typeof flags === 'number' ? !(flags & (O_WRONLY | O_RDWR)) : typeof flags !== 'string' || !/[wa+]/.test(flags)
}

/** Runs in the app's process. Returns a set that grows with each path that node:fs is asked to write. */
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

/** Runs in the command. Returns the files, of `opened` and the working folder, that have changed outside the store. */
export function writtenSince (since: number, opened: string[], store: string): string[] {
  return [...new Set([...opened, ...filesIn(process.cwd())])]
    .filter((file) => !file.startsWith(store + sep) && changedAt(file) > since).sort()
}

/** The files under a folder, breadth first. node_modules is skipped, as too large to search at every run. */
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
