#!/usr/bin/env node
// The `fastify-async-init` executable. It parses the command line, and runs `profile`, `cache` or `verify`.
import { readFileSync, statSync } from 'node:fs'
import { join, relative } from 'node:path'
import { parseArgs } from 'node:util'
import { fileRunBy } from '../cache/entry.js'
import { messageOf, printable, quote } from '../src/support/text.js'
import { cacheCommand } from './cache/command.js'
import type { Command, Options } from './command.js'
import { flagsOf } from './harness/flags.js'
import { profileCommand } from './profile/command.js'
import { verifyCommand } from './verify/command.js'

const COMMANDS = new Map<string | undefined, Command>([
  ['profile', profileCommand], ['cache', cacheCommand], ['verify', verifyCommand]
])

const COMMON_HELP = `  --node-option=FLAG a flag of Node's for the app, as in --node-option=--env-file=.env.
                     It can be repeated
  -h, --help         show this text
  -v, --version      show the version
`

const OPTIONS = {
  ...Object.fromEntries([...COMMANDS.values()].flatMap(({ options }) => Object.entries<Options[string]>(options))),
  timeout: { type: 'string', default: '120' },
  'node-option': { type: 'string', multiple: true },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' }
} as const

const LONGEST_SECONDS = 86_400

async function main (argv: string[]): Promise<void> {
  const split = argv.includes('--') ? argv.indexOf('--') : argv.length
  const {
    values: { help, version, timeout, 'node-option': nodeOptions = [], ...values },
    positionals: [name, entry, ...extra]
  } = parseArgs({ args: joined(argv.slice(0, split)), options: OPTIONS, allowPositionals: true })
  const command = COMMANDS.get(name)
  if (help) {
    const commands = command ? [command] : [...COMMANDS.values()]
    return void process.stdout.write(commands.map((each) => each.help).join('\n') + COMMON_HELP)
  }
  if (version) return console.log(JSON.parse(readFileSync(join(__dirname, '../../package.json'), 'utf8')).version)
  if (!command || !entry || extra.length > 0) {
    const names = command ? [name] : [...COMMANDS.keys()]
    throw new Error(`Expected ${names.map((each) => `"${each}"`).join(' or ')} and one entry file. See --help`)
  }
  const foreign = Object.keys(values).find((option) => !(option in command.options))
  if (foreign) throw new Error(`"${name}" has no option --${foreign}. See --help`)
  const seconds = Number(timeout)
  if (!(seconds > 0 && seconds <= LONGEST_SECONDS)) {
    throw new Error(`--timeout must be a number of seconds up to ${LONGEST_SECONDS}, but is ${quote(timeout)}`)
  }
  await command.run({ entry: fileOf(entry), args: argv.slice(split + 1), flags: flagsOf(nodeOptions), seconds, values })
}

/** Joins `--node-option --import=tsx` into one word. `parseArgs` takes a value with a leading hyphen only after `=`. */
function joined (words: string[]): string[] {
  const at = words.indexOf('--node-option')
  if (at < 0 || at === words.length - 1) return words
  return [...words.slice(0, at), `--node-option=${words[at + 1]}`, ...joined(words.slice(at + 2))]
}

function fileOf (entry: string): string {
  const file = fileRunBy(entry)
  if (!file) throw new Error(`There is no file ${quote(entry)}`)
  return statSync(entry, { throwIfNoEntry: false })?.isFile() ? entry : relative('.', file)
}

main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(`fastify-async-init: ${printable(messageOf(error))}`)
  process.exitCode = 1
})
