// Loads the seal that this process runs under, if it has one, and reads sources from it. See format.ts.
import { messageOf } from '../../src/support/text.js'
import { filling } from '../flags.js'
import { trust } from '../modules/facts.js'
import { absolute, mainScript, portable } from '../paths.js'
import type { Store } from '../store/store.js'
import { limit } from '../tally.js'
import { type Contents, digestOfRecord, type Packed, partKey, sealKey } from './format.js'

export interface Opened { source: string, digest: string, format: string }

export class Seal {
  /** The file that was opened last, so that its source need not be hashed when it comes back to be compiled. */
  last: Opened | undefined
  readonly #files = new Map<string, Packed>()
  /** The parts read so far, each as a Latin-1 string, so that a source is a cheap slice. `null` if it is damaged. */
  #parts: (string | null)[] = []

  constructor (private readonly store: Store, readonly contents: Contents) {
    const { files } = contents
    for (let i = 0; i < files.length; i++) this.#files.set(files[i]![0], files[i]!)
  }

  /** Whether the file with this portable path is sealed, with this content. */
  vouchesFor (name: string, digest: string | undefined): boolean {
    return this.#files.get(name)?.[1] === digest
  }

  open (file: string): Opened | undefined {
    const packed = this.#files.get(portable(file))
    const source = packed && this.#read(packed)
    return source === undefined ? undefined : this.last = { source, digest: packed![1], format: packed![2] }
  }

  sourceOf (name: string): string | undefined {
    const packed = this.#files.get(name)
    return packed && this.#read(packed)
  }

  #read (packed: Packed): string | undefined {
    const index = packed[3]
    if (this.#parts[index] === undefined) {
      const entry = this.store.find(partKey(mainScript, index))
      this.#parts[index] = (entry && this.store.read(entry)?.toString('latin1')) ?? null
      if (this.#parts[index] === null) limit('some sealed sources are damaged, and are read from disk')
    }
    const bytes = this.#parts[index]?.slice(packed[4], packed[5])
    return bytes === undefined || packed[6] ? bytes : Buffer.from(bytes, 'latin1').toString()
  }

  /** Drops the parts after the boot. V8 keeps its own copy of each source that has run. */
  freeMemory (): void {
    this.#parts = []
    this.last = undefined
  }
}

export let seal: Seal | undefined

/** Activates the stored seal, if its records are unchanged. The command removes it, and seals only under --seal. */
export function restoreSeal (store: Store): void {
  if (filling) return removeSeal(store)
  const entry = store.find(sealKey(mainScript))
  const bytes = entry && store.read(entry)
  if (!bytes) return entry && limit('no seal: its entry is damaged')
  const contents = JSON.parse(bytes.toString()) as Contents
  try {
    const [changed] = contents.records.find(([file, was]) => digestOfRecord(absolute(file)) !== was) ?? []
    if (changed) return limit(`no seal: ${changed} has changed`)
  } catch (error) {
    return limit(`no seal: ${messageOf(error)}`)
  }
  trust(contents.facts)
  seal = new Seal(store, contents)
}

/** Takes the seal and its parts out of the next pack. */
export function removeSeal (store: Store): void {
  store.remove(sealKey(mainScript))
  for (let part = 0; store.find(partKey(mainScript, part)); part++) store.remove(partKey(mainScript, part))
}
