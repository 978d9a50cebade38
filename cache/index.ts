// The boot cache, `fastify-async-init/cache`. Loading this file turns it on for the process.
//
// The store is a folder, and a pack is its file of entries for one version of Node. A hit is an entry that
// is still valid, a miss is one that has to be made, and what is left out is done as if there were no cache.
import { isMainThread } from 'node:worker_threads'
import { messageOf } from '../src/support/text.js'
import { kCache } from '../src/support/symbols.js'
import type { CacheHandle } from './handle.js'
import { passFlagOn } from './inherit.js'
import { isTurnedOff } from './setting.js'
import { explain } from './tally.js'

function start (): CacheHandle {
  try {
    // Not an import: nothing that goes wrong in there may end the app.
    return (require('./open.js') as typeof import('./open.js')).open()
  } catch (error) {
    const why = messageOf(error)
    explain(`off: ${why}`)
    return { off: why, summary: () => `off: ${why}` }
  }
}

passFlagOn()
if (isMainThread && !isTurnedOff() && !(kCache in process)) {
  Object.defineProperty(process, kCache, { value: start() })
}
