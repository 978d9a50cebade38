// Opens the store, and loads the rest of the cache, dist/cache/start.js, with its V8 code cache from that store.
// Compiling that bundle from source would take longer than compiling a small app's modules.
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

/** The entry with that code cache. Its head is the digest of the bundle's source. */
const KEY = 'self'

/** Throws, with nothing changed, if the cache cannot be used. */
export function open (): CacheHandle {
  if (unsupportedFlag) throw new Error(`Node runs with ${unsupportedFlag}`)
  const folder = openFolder()
  const store = new Store(join(folder, `${signature()}.pack`))
  const file = join(__dirname, 'start.js')
  // If an app's bundler has inlined the cache, there is no such file. The bundler has then followed the `require`.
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
