// Works out the flags and the NODE_OPTIONS with which the app's process is started.
import { existsSync, readFileSync } from 'node:fs'
import { parseEnv } from 'node:util'
import { quote } from '../../src/support/text.js'

/** The debugger's flags are not inherited, since the command's own process has taken the port. */
const DEBUGGING = /^--(inspect|debug-port)/
/** Flags with which Node does not simply run the entry script once, such as --eval or --watch. */
const NO_BOOT = /^(-[ceiphv]|--(check|eval|print|interactive|help|version|run|test|watch(-path)?)?)(=|$)/
const ENV_FILE = /^--env-file(?:-if-exists)?(?:=(.*))?$/s

/** The app's flags: those of the command's own Node, such as tsx's loader, and then each --node-option. */
export function flagsOf (nodeOptions: string[]): string[] {
  const takesValue = (flag?: string): boolean => flag === '--inspect-port' || flag === '--debug-port'
  const inherited = process.execArgv.filter((flag, i, all) => !DEBUGGING.test(flag) && !takesValue(all[i - 1]))
  return [...inherited, ...nodeOptions.flatMap((option) => {
    // "--import tsx" is one option, and two words.
    const words = /^(-[\w-]+) +(.+)$/s.exec(option)?.slice(1) ?? [option]
    if (!option.startsWith('-')) {
      throw new Error(`--node-option takes a flag with its value, such as --import=tsx, but is ${quote(option)}`)
    }
    if (NO_BOOT.test(words[0]!)) throw new Error(`--node-option cannot be ${quote(option)}: the app has to boot once`)
    return words
  })]
}

/** What NODE_OPTIONS would be in the app. The harness sets that variable, which would hide an --env-file's. */
export function nodeOptionsUnder (flags: string[]): string | undefined {
  const files = flags.flatMap((flag, i) => {
    const match = ENV_FILE.exec(flag)
    return match ? match[1] ?? flags[i + 1] ?? [] : []
  })
  const inFiles = files.filter(existsSync).map((file) => Object(parseEnv(readFileSync(file, 'utf8'))).NODE_OPTIONS)
  return process.env.NODE_OPTIONS ?? inFiles.findLast((value) => value !== undefined)
}
