// The boot cache, `fastify-async-init/cache`. Loading this file turns it on for the process.
//
// The terms of the whole cache:
// - The store is the cache's folder. A pack is its file for one build of Node, and holds entries (store/pack.ts).
// - A hit is an entry that is still valid, and a miss is one that has to be made. What is left out is done as if there
//   were no cache. A limit is a part of the cache that is off for the whole process.
// - The command is `fastify-async-init cache`. It fills the store by booting the app in child processes, where
//   `filling` is true. The first of those is the plain boot, which runs nothing from the store.
// - The entry script is the file that Node runs, such as server.js.
// - A portable path is relative to the app's root, such as node_modules/pg/lib/index.js (paths.ts).
// - A digest is a short hash of some content (digest.ts).
//
// Other terms are defined where they belong: fact in modules/facts.ts, unit and facade in link/format.ts, edge and
// choice in defer/format.ts, seal in seal/format.ts, tracer in tracer/tracer.ts, and shape in schemas/shape.ts.
import { isMainThread } from 'node:worker_threads'
import { messageOf } from '../src/support/text.js'
import { kCache } from '../src/support/symbols.js'
import type { CacheHandle } from './handle.js'
import { passFlagOn } from './inherit.js'
import { isTurnedOff } from './setting.js'
import { explain } from './tally.js'

function start (): CacheHandle {
  try {
    // A `require` and not an import, so that an error while the cache loads is caught here and cannot end the app.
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
