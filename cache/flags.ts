// Reads Node's flags, from the command line and NODE_OPTIONS, and tells what they mean for the cache.
import { kFilling } from '../src/support/symbols.js'
import { digest } from './digest.js'
import { statSync } from './fs.js'
import type { FillMode } from './setting.js'

// Node accepts underscores for the hyphens of a flag, and NODE_OPTIONS may quote it.
export const words = [...process.execArgv, ...(process.env.NODE_OPTIONS ?? '').replaceAll('"', '').split(/\s+/)]
  .map((word) => word.replace(/^--[\w-]+/, (name) => name.replaceAll('_', '-')))

/** Flags that change how modules load in ways that the cache does not follow. Any of them turns it off. */
const UNSUPPORTED
  = /^--(experimental-)?(permission|policy|package-map|(default-)?config-file|frozen-intrinsics|test-module-mocks)/
/**
 * Flags that change which file a request leads to, or its format. `--experimental-addon-modules` is left out: on Node
 * 26, `node --test` passes it to each test's process though it is the default, and no import of an addon is stored.
 */
const RESOLVING
  = /^--(no-)?(experimental-)?(addons|preserve-symlinks|(require|detect)-module|\w+-types|default-type|wasm-modules)/

const fill = Reflect.get(process, kFilling) as FillMode | undefined
/** Whether this process is a boot of the `cache` command, which fills the store. */
export const filling = fill !== undefined
/** Whether this is the command's first boot, with which the others are compared. It runs nothing from the store. */
export const isPlainBoot = fill === 'plain'
/** This boot of the command leaves every ES module to Node. */
export const ignoresLinks = isPlainBoot || fill === 'unlinked'

export const unsupportedFlag = words.find((word) => UNSUPPORTED.test(word))?.split('=')[0]

/** A debugger or a coverage tool has to see each module as Node compiles it. */
export const beingWatched = Boolean(process.env.NODE_V8_COVERAGE) || words.some((word) => (
  /^--(inspect(-brk|-wait)?($|=)|experimental-test-coverage)/.test(word)
))

/** The value of each flag that has one of these names, whether it follows a space or an equals sign. */
export function valuesOf (...names: string[]): string[] {
  return words.flatMap((word, i) => {
    const name = names.find((each) => word === each || word.startsWith(`${each}=`))
    return !name ? [] : word === name ? words[i + 1] ?? [] : word.slice(name.length + 1)
  })
}

/** The conditions that the user has added for the `exports` and `imports` of a package.json. */
export const conditions = valuesOf('-C', '--conditions')

/** Names the pack. Entries made by one process suit another only if both have the same signature. */
export function signature (): string {
  return digest(JSON.stringify([
    BUILD_ID,
    process.version,
    process.arch,
    // Two builds of one version may differ in V8's snapshot, which compiled code points into.
    statSync(process.execPath).size,
    conditions,
    words.filter((word) => RESOLVING.test(word)),
    process.env.NODE_PRESERVE_SYMLINKS
  ]))
}

/** scripts/build.js defines this as a digest of the cache's source, so that no other version's entries are read. */
declare const BUILD_ID: string
