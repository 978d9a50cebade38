// Runs V8's garbage collector, for which Node has no function unless it was started with --expose-gc.

/** `null` if this Node cannot give one. */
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

/** Without a collector it does nothing, and a promise that cannot settle may then be taken for live work. */
export function collectGarbage (): void {
  if (collector === undefined) collector = findCollector()
  collector?.()
}
