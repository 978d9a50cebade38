// Which installed package a file belongs to.
const IN_PACKAGE = /^(?:.*[/\\])?node_modules[/\\]((?:@[^/\\]+[/\\])?[^/\\]+)(?=[/\\]|$)/

/** The folder of a file's package, such as `node_modules/pg`. The app's own files have none. */
export const folderOf = (file: string): string | undefined => IN_PACKAGE.exec(file)?.[0]

export const nameOf = (folder: string): string => IN_PACKAGE.exec(folder)![1]!.replace('\\', '/')

/**
 * tslib sets globals, which would keep a package eager. Half of all compiled TypeScript loads it, so tslib alone loads
 * during the boot, and the package is still deferred.
 */
export const TSLIB = /[/\\]tslib[/\\]tslib\.js$/
