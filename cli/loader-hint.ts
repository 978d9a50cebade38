import { printable } from '../src/text.js'

/** What to add to the message for an entry that did not load, if it is TypeScript and no loader was given. */
export function loaderHint (command: string, entry: string): string {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ')
  if (!/\.[cm]?tsx?$/.test(entry) || /tsx|ts-node|loader|register/.test(flags)) return ''
  return `. If it needs a loader: node --import tsx node_modules/.bin/fastify-async-init ${command} ${printable(entry)}`
}
