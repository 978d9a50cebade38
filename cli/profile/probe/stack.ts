// Captures the current stack as positions.
import { sep } from 'node:path'
import type { Position } from '../messages.js'
import { fileOf, OUR_FOLDER } from '../project.js'

const DEPTH = 30
/** The bundles that run an app's components, as opposed to those of the cache and the commands. */
const PLUGIN = ['scope', 'lib'].map((folder) => `${OUR_FOLDER}${folder}${sep}`)

/** The current stack, innermost first. It includes async frames, and leaves out Node's own. */
export function stack (): Position[] {
  const { prepareStackTrace, stackTraceLimit } = Error
  const target = {} as { stack: NodeJS.CallSite[] }
  try {
    Error.prepareStackTrace = (_error, sites) => sites
    Error.stackTraceLimit = DEPTH
    Error.captureStackTrace(target)
    return target.stack.flatMap((site) => {
      const file = fileOf(site.getFileName())
      return file ? { file, line: site.getLineNumber() ?? 1, column: site.getColumnNumber() ?? 1 } : []
    })
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit })
  }
}

/** The stack without the frames of this package. */
export function callers (frames = stack()): Position[] {
  return frames.filter(({ file }) => !file.startsWith(OUR_FOLDER))
}

export function isInPlugin ({ file }: Position): boolean {
  return PLUGIN.some((folder) => file.startsWith(folder))
}
