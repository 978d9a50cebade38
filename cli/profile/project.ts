// Tells the app's files from its packages', and writes their paths.
import { existsSync } from 'node:fs'
import { dirname, isAbsolute, join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Position } from './messages.js'

const IN_PACKAGE = /.*[/\\]node_modules[/\\]((?:@[^/\\]+[/\\])?[^/\\]+)[/\\]/
/** This package's built files. The command and the runner are in dist/cli. */
export const OUR_FOLDER = `${dirname(__dirname)}${sep}`

/** The path of a script's URL or name. Node's own scripts, and generated ones, have none. */
export function fileOf (url: string | null | undefined): string | undefined {
  if (url?.startsWith('file:///')) return fileURLToPath(url)
  return url && isAbsolute(url) ? url : undefined
}

export function packageOf (file: string): string | undefined {
  return IN_PACKAGE.exec(file)?.[1]!.replace('\\', '/')
}

export function pathInPackage (file: string): string | undefined {
  return packageOf(file) && file.replace(IN_PACKAGE, '').replaceAll(sep, '/')
}

export class Project {
  /** The nearest folder above the entry that has a package.json, or else the working directory. */
  readonly root: string
  /** The package that calls `Fastify()`, if a package does. Its files then count as the app's own. */
  readonly maker: string | undefined
  /** The entry, and the app's files on the stack of `Fastify()`. Their top level counts as work, not as an import. */
  readonly mainFiles: ReadonlySet<string>

  /** `appStack` is the stack of the call to `Fastify()`. */
  constructor (readonly entry: string, readonly appStack: readonly Position[]) {
    const files = appStack.map(({ file }) => file).filter((file) => packageOf(file) !== 'fastify')
    this.maker = files[0] && packageOf(files[0])
    this.mainFiles = new Set([entry, ...files.filter((file) => !packageOf(file))])
    let folder = dirname(entry).split(`${sep}node_modules${sep}`)[0]!
    while (!existsSync(join(folder, 'package.json')) && dirname(folder) !== folder) folder = dirname(folder)
    this.root = dirname(folder) === folder ? process.cwd() : folder
  }

  owns (file: string): boolean {
    const name = packageOf(file)
    return name ? name === this.maker : !this.isOurs(file)
  }

  isOurs (file: string): boolean {
    return file.startsWith(OUR_FOLDER)
  }

  /** The path to show, relative to the root. For a package outside the root, it begins at `node_modules/`. */
  path (file: string): string {
    const path = relative(this.root, file).replaceAll(sep, '/')
    const inPackage = path.indexOf('/node_modules/')
    return path.startsWith('../') && inPackage >= 0 ? path.slice(inPackage + 1) : path
  }
}
