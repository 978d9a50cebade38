// Which installed package a file belongs to.
const IN_PACKAGE = /^(?:.*[/\\])?node_modules[/\\]((?:@[^/\\]+[/\\])?[^/\\]+)(?=[/\\]|$)/

/** Its folder, which tells it from another copy. The app's own files have none. */
export const folderOf = (file: string): string | undefined => IN_PACKAGE.exec(file)?.[0]

export const nameOf = (folder: string): string => IN_PACKAGE.exec(folder)![1]!.replace('\\', '/')

/** It puts its helpers on the global object too. Half of all compiled TypeScript loads it, so it goes ahead alone. */
export const TSLIB = /[/\\]tslib[/\\]tslib\.js$/
