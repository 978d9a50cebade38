// The fast boot runs on a copy of the store, since any boot may write to the one that it uses.
import { copyFileSync, existsSync, readdirSync, statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { root } from '../../cache/paths.js'
import { chosenFolder } from '../../cache/setting.js'
import { checkOwner } from '../../cache/store/trust.js'

/** Throws for a store that a real boot would not trust. The copy belongs to this user, and would pass that check. */
export function copyStore (scratch: string): void {
  const folder = resolve(chosenFolder() ?? join(root, 'node_modules/.cache/fastify-async-init'))
  const packs = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.pack')) : []
  if (packs.length === 0) throw new Error(`there is no store in ${folder}. The command "cache" makes one`)
  checkOwner(folder, statSync(folder))
  for (const name of packs) {
    checkOwner(join(folder, name), statSync(join(folder, name)))
    copyFileSync(join(folder, name), join(scratch, name))
  }
}
