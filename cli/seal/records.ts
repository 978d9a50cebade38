// Decides which installed files can be sealed: those that an installer's record covers, since the record changes
// whenever the installer changes them. A place is a package's folder as a record names it, such as `node_modules/pg`.
import { existsSync, readFileSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import { folderOf, nameOf } from '../../cache/defer/packages.js'

/**
 * npm calls this the hidden lockfile. See `hiddenLockfile` in
 * https://github.com/npm/cli/blob/v11.19.1/workspaces/arborist/lib/shrinkwrap.js
 */
const NPM = '.package-lock.json'
const PNPM = '.modules.yaml'
const PNPM_LOCK = join('.pnpm', 'lock.yaml')
const YARN_CLASSIC = '.yarn-integrity'
const YARN = '.yarn-state.yml'
/** A seal depends on all of these, since switching to another installer leaves the old one's record unchanged. */
const RECORDS = [NPM, PNPM, PNPM_LOCK, YARN_CLASSIC, YARN]

/** Matches a hidden folder such as `node_modules/.prisma`, which a tool has generated and no installer knows. */
const HIDDEN = /\/node_modules\/\.(?!pnpm\/)/
const IN_PNPM_STORE = /^(.*)\/node_modules\/\.pnpm\/([^/]+)\/node_modules(?:\/|$)/
/**
 * Matches the folders of pnpm's store whose name fixes their content, such as `pg@8.23.1`. It does not match a copy of
 * a local folder, which has `@file+libs+a`, or a name that pnpm has shortened so far that it shows neither.
 */
const FIXED_ID = /^@?[^@]+@(\d|https?\+|git|file\+[^@]*\.(tgz|tar))/
const TARBALL = /\.(tgz|tar)/

const slashed = (path: string): string => path.replaceAll(sep, '/')

/** Whether a record lists the package at this place, such as `node_modules/pg`, and so determines its files. */
type Lists = (place: string) => boolean

function npmLists (text: string): Lists {
  const { packages } = JSON.parse(text) as { packages: Record<string, { resolved?: string, integrity?: string }> }
  // A copy of a local folder has no checksum.
  return (place) => Object.hasOwn(packages, place)
    && Boolean(packages[place]!.integrity ?? !packages[place]!.resolved?.startsWith('file:'))
}

function yarnClassicLists (text: string): Lists {
  const { lockfileEntries } = JSON.parse(text) as { lockfileEntries: Record<string, string> }
  const nameIn = (pattern: string): string => pattern.slice(0, pattern.indexOf('@', 1))
  const names = new Set(Object.entries(lockfileEntries).flatMap(([pattern, from]) => from ? nameIn(pattern) : []))
  return (place) => names.has(nameOf(place))
}

/** Yarn's state, and pnpm's under `nodeLinker: hoisted`, have each place as an item of a list. */
function placeLists (text: string): Lists {
  const places = new Set(slashed(text).match(/(?<=^\s*(?:- )?"?)[^\s"]*node_modules\/[^\s"]+(?="?,?$)/gm))
  return (place) => places.has(place)
}

/** pnpm's record has no checksum for a copy of a local folder, as `pnpm deploy` makes of a workspace package. */
function hoistedPnpmLists (text: string): Lists {
  const copies = [...text.matchAll(/([@\w/.-]+)@file:(\S*)/g)].filter(([, , from]) => !TARBALL.test(from!))
  const lists = placeLists(text)
  return (place) => lists(place) && !copies.some(([, name]) => name === nameOf(place))
}

const READERS = { [NPM]: npmLists, [YARN_CLASSIC]: yarnClassicLists, [YARN]: placeLists, [PNPM]: hoistedPnpmLists }

export class Records {
  /** The `node_modules` folders whose records `covers` has relied on. */
  readonly #folders = new Set<string>()
  readonly #lists = new Map<string, Lists[]>()
  readonly #packages = new Map<string, boolean>()

  /** The paths of the records that the seal depends on. Some do not exist, and the seal ends if they appear. */
  get files (): string[] {
    return [...this.#folders].flatMap((folder) => [
      ...RECORDS.map((name) => join(folder, name)),
      // patch-package applies these after each install, and `yarn link` leaves Yarn 1's record as it is.
      join(dirname(folder), 'patches'),
      ...existsSync(join(folder, YARN_CLASSIC)) ? [folder] : []
    ])
  }

  covers (path: string): boolean {
    if (HIDDEN.test(slashed(path))) return false
    const [, project, id] = IN_PNPM_STORE.exec(slashed(path)) ?? []
    if (id) {
      const modules = join(project!, 'node_modules')
      if (!FIXED_ID.test(id) || !existsSync(join(modules, PNPM_LOCK))) return false
      return Boolean(this.#folders.add(modules))
    }
    const folder = folderOf(path)
    if (folder && !this.#packages.has(folder)) this.#packages.set(folder, this.#isListed(folder))
    return Boolean(folder && this.#packages.get(folder))
  }

  /** In a workspace, the record of `apps/api/node_modules/pg` is in the root's `node_modules`. */
  #isListed (folder: string): boolean {
    const nearest = folder.slice(0, folder.indexOf(`${sep}node_modules${sep}`))
    for (let project = dirname(folder); project !== dirname(project);) {
      project = dirname(project)
      const place = slashed(relative(project, folder))
      if (!this.#listsIn(project).some((lists) => lists(place))) continue
      for (const each of [project, nearest || sep]) this.#folders.add(join(each, 'node_modules'))
      return true
    }
    return false
  }

  #listsIn (project: string): Lists[] {
    if (!this.#lists.has(project)) {
      this.#lists.set(project, Object.entries(READERS).flatMap(([name, read]) => {
        try {
          return read(readFileSync(join(project, 'node_modules', name), 'utf8'))
        } catch {
          // The record is missing, or has an unknown format.
          return []
        }
      }))
    }
    return this.#lists.get(project)!
  }
}
