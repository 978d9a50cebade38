// Opens the store, and loads the rest of the cache from it. That is a bundle of its own, which would otherwise
// take longer to compile than a small app's modules.
import { join } from 'node:path'
import { Script } from 'node:vm'
import { digest } from './digest.js'
import { beingWatched, filling, signature, unsupportedFlag } from './flags.js'
import { existsSync, readFileSync } from './fs.js'
import type { CacheHandle } from './handle.js'
import { openFolder } from './store/folder.js'
import { Store } from './store/store.js'
import { explain } from './tally.js'

type MainBundle = typeof import('./start.js')

const KEY = 'self'

/** Throws, with nothing changed, if the cache cannot be used. */
export function open (): CacheHandle {
  if (unsupportedFlag) throw new Error(`Node runs with ${unsupportedFlag}`)
  const folder = openFolder()
  const store = new Store(join(folder, `${signature()}.pack`))
  const file = join(__dirname, 'start.js')
  // An app's bundler takes both files in, through the `require`.
  const isOwnFile = __filename.endsWith(join('dist', 'cache', 'index.js')) && existsSync(file)
  return (isOwnFile && !beingWatched ? load(file, store) : require('./start.js') as MainBundle).start(folder, store)
}

function load (file: string, store: Store): MainBundle {
  const source = readFileSync(file, 'utf8')
  const head = digest(source)
  const entry = store.find(KEY)
  const cachedData = entry?.head === head ? store.read(entry) : undefined
  if (entry?.head === head && !cachedData) explain('the cache\'s own code is damaged')
  const text = `(function (module, require, __filename, __dirname) {${source}\n})`
  const script = new Script(text, { filename: file, cachedData })
  if (cachedData && !filling) store.use(entry!)
  else store.put(KEY, head, () => script.createCachedData())
  const bundle = { exports: {} as MainBundle, isPreloading: module.isPreloading }
  script.runInThisContext()(bundle, require, file, __dirname)
  return bundle.exports
}
