// Runs V8's garbage collector, for which Node has no function unless it was started with --expose-gc.

/** The cached `gc` function: `undefined` until first use, and `null` if this Node cannot give one. */
let collector: (() => void) | null | undefined

/** While V8's flag is set, a new context gets a global `gc`. The app's own context does not. */
function findCollector (): (() => void) | null {
  const { setFlagsFromString } = process.getBuiltinModule('node:v8')
  const ask = (): (() => void) | null => process.getBuiltinModule('node:vm').runInNewContext('globalThis.gc ?? null')
  try {
    const exposed = ask()
    if (exposed) return exposed
    setFlagsFromString('--expose-gc')
    const found = ask()
    setFlagsFromString('--no-expose-gc')
    return found
  } catch {
    return null
  }
}

/** Runs a full collection. With no collector it does nothing, and a promise that can never settle may count as work. */
export function collectGarbage (): void {
  if (collector === undefined) collector = findCollector()
  collector?.()
}
