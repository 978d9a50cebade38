// Tells the files of installed packages from the app's own.
import { sep } from 'node:path'

const NODE_MODULES = `${sep}node_modules${sep}`

/** Whether an absolute path is inside an installed package, as /app/node_modules/pg/lib is. */
export const isInstalled = (path: string): boolean => path.includes(NODE_MODULES)
