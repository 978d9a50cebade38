// Loads and saves the choice of deferred packages, and holds the one that this process runs with.
import { filling } from '../flags.js'
import { mainScript } from '../paths.js'
import type { Store } from '../store/store.js'
import { Deferral } from './deferral.js'
import type { Choice } from './format.js'

/** Each entry script has its own choice, since worker.js may use a package that server.js does not. */
const KEY = `defer\0${mainScript}`

export let deferral: Deferral | undefined

export function defer (choice: Choice): Deferral {
  return deferral = new Deferral(choice)
}

/** Activates the stored choice. The command removes it instead, and stores a new one only under --defer. */
export function restoreChoice (store: Store): void {
  if (filling) return store.remove(KEY)
  const entry = store.find(KEY)
  const bytes = entry && store.read(entry)
  if (!bytes) return
  store.use(entry)
  defer(JSON.parse(bytes.toString()) as Choice)
}

export function saveChoice (store: Store, choice: Choice): void {
  if (Object.keys(choice.packages).length > 0) store.put(KEY, 0, () => Buffer.from(JSON.stringify(choice)))
}
