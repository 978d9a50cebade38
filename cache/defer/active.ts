// The choice that this process runs with, if it has one.
import { filling } from '../flags.js'
import { mainScript } from '../paths.js'
import type { Store } from '../store/store.js'
import { Deferral } from './deferral.js'
import type { Choice } from './format.js'

/** One entry's boot may use what another's does not. */
const KEY = `defer\0${mainScript}`

export let deferral: Deferral | undefined

export function defer (choice: Choice): Deferral {
  return deferral = new Deferral(choice)
}

/** The command starts without one, and stores one only if it is asked to. */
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
