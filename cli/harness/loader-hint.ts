import { printable } from '../../src/support/text.js'

/** What to add to the message for an entry that did not load, if it is TypeScript and no loader was given. */
export function loaderHint (command: string, entry: string): string {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ')
  if (!/\.[cm]?tsx?$/.test(entry) || /tsx|ts-node|loader|register/.test(flags)) return ''
  // Not `node --import tsx node_modules/.bin/…`: under pnpm that file is a shell script.
  return `. If it needs a loader: NODE_OPTIONS='--import tsx' npx fastify-async-init ${command} ${printable(entry)}`
}
