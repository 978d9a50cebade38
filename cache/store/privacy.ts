// Finds who may read the modules that this process has compiled. A code cache has a module's strings in it, so the
// store must be no more readable than they are.
import { isAbsolute } from 'node:path'
import { fileURLToPath } from 'node:url'
import { NO_THROW, statSync } from '../fs.js'

/**
 * The file mode of the most private module, or `undefined` in a Node without the inspector. Only V8's debugger can list
 * the ES modules, and enabling it changes compiled code. So call this only after every code cache has been taken.
 */
export function modeOfModules (): number | undefined {
  if (!process.features.inspector) return undefined
  const session = new (process.getBuiltinModule('node:inspector').Session)()
  const urls: string[] = []
  session.connect()
  session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url))
  session.post('Debugger.enable')
  session.disconnect()
  return urls.reduce((mode, url) => mode & (modeAt(url) | 0o600), 0o644)
}

function modeAt (url: string): number {
  try {
    const path = url.startsWith('file:') ? fileURLToPath(url) : url
    return (isAbsolute(path) ? statSync(path, NO_THROW)?.mode : undefined) ?? 0o644
  } catch {
    // A script's name can be any string, and need not be a valid path or URL.
    return 0o644
  }
}
