// How private the modules are that this process has compiled. Compiled code has their strings in it.
import { isAbsolute } from 'node:path'
import { fileURLToPath } from 'node:url'
import { NO_THROW, statSync } from '../fs.js'

/**
 * The mode of the most private one, or `undefined` in a Node that cannot tell. Only V8's debugger lists the
 * ES modules, and it changes compiled code, so this is called when all of that has been taken.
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
    // A script may be given any name.
    return 0o644
  }
}
