#!/usr/bin/env node
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { messageOf, printable, quote } from '../src/support/text.js'
import { cacheCommand } from './cache/command.js'
import type { Command, Options } from './command.js'
import { profileCommand } from './profile/command.js'
import { verifyCommand } from './verify/command.js'

const COMMANDS = new Map<string | undefined, Command>([
  ['profile', profileCommand], ['cache', cacheCommand], ['verify', verifyCommand]
])

const COMMON_HELP = `  -h, --help         show this text
  -v, --version      show the version
`

const OPTIONS = {
  ...Object.fromEntries([...COMMANDS.values()].flatMap(({ options }) => Object.entries<Options[string]>(options))),
  timeout: { type: 'string', default: '120' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' }
} as const

const LONGEST_SECONDS = 86_400

async function main (argv: string[]): Promise<void> {
  const split = argv.includes('--') ? argv.indexOf('--') : argv.length
  const {
    values: { help, version, timeout, ...values },
    positionals: [name, entry, ...extra]
  } = parseArgs({ args: argv.slice(0, split), options: OPTIONS, allowPositionals: true })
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
  if (!statSync(entry, { throwIfNoEntry: false })?.isFile()) throw new Error(`There is no file ${quote(entry)}`)
  await command.run({ entry, args: argv.slice(split + 1), seconds, values })
}

main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(`fastify-async-init: ${printable(messageOf(error))}`)
  process.exitCode = 1
})
