// Finds the entry script that a command line runs. `node .`, `node server` and `fastify start server.js` all have to
// lead to server.js, so that they share its entries in the store.
import { createRequire } from 'node:module'
import { join, resolve } from 'node:path'
import { NO_THROW, realpathSync, statSync } from './fs.js'

/** The options of `fastify start` whose value can be a file, which must not be mistaken for the app. */
const TAKES_A_FILE = /^(-[ricL]|--(require|import|config|logging-module|(follow|ignore)-watch))$/

/** The real path of the file that `node <name>` runs. Node finds it as `require` does, so `.` and `server` work. */
export function fileRunBy (name: string): string | undefined {
  const path = resolve(name)
  try {
    return realpathSync(statSync(path, NO_THROW)?.isFile() ? path : createRequire(path).resolve(path))
  } catch {
    return undefined
  }
}

/** For `fastify start -p 3000 app.js`, the real path of app.js. */
export function pluginOfFastifyCli (scriptFile: string): string | undefined {
  const [command, ...words] = process.argv.slice(2)
  if (command !== 'start' || !scriptFile.endsWith(join('fastify-cli', 'cli.js'))) return undefined
  return words.filter((word, i) => !word.startsWith('-') && !TAKES_A_FILE.test(words[i - 1] ?? ''))
    .map(fileRunBy).find(Boolean)
}
