import { printable } from '../../src/support/text.js'
import type { Launch } from '../command.js'

/** What to add to the message for an entry that did not load, if it is TypeScript and no loader was given. */
export function loaderHint (command: string, { entry, flags }: Launch): string {
  const given = [...flags, process.env.NODE_OPTIONS].join(' ')
  if (!/\.[cm]?tsx?$/.test(entry) || /tsx|ts-node|loader|register/.test(given)) return ''
  return `. If it needs a loader: npx fastify-async-init ${command} ${printable(entry)} --node-option=--import=tsx`
}
