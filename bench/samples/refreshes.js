// Refreshes a small graph `count` times, and prints how the heap grew. Every tenth refresh fails. Needs --expose-gc.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { createScope, defineComponent } from 'fastify-async-init'

const { count } = JSON.parse(process.argv[2])
let open = 0
let round = 0
function acquire ({ onClose }) {
  open++
  onClose(() => open--)
  return { rows: new Array(100).fill(round) }
}
const lasting = { start () {}, loop: (_, { signal }) => once(signal, 'abort'), drain () {}, check () {} }
const config = defineComponent({ name: 'config', init: acquire })
const secrets = defineComponent({ name: 'secrets', dependsOn: { config }, init: acquire, ...lasting })
const pool = defineComponent({ name: 'pool', dependsOn: { secrets }, create: () => ({}), init () {}, ...lasting })
const migration = defineComponent({ name: 'migration', dependsOn: { secrets }, interruptible: false, init () {} })
const repo = defineComponent({
  name: 'repo',
  dependsOn: { config, pool, migration },
  init (context) {
    const value = acquire(context)
    if (round % 10 === 9) throw new Error('planned')
    return value
  },
  ...lasting
})
const scope = createScope({ components: [repo], logger: { info () {}, warn () {}, error () {} } })
await scope.wait()

async function heapAfter (refreshes) {
  for (const end = round + refreshes; round < end; round++) {
    await scope.refresh(secrets, { grace: 0 }).catch((error) => {
      if (error.cause?.message !== 'planned') throw error
    })
    // As in a service, the event loop turns between refreshes.
    await new Promise(setImmediate)
  }
  for (let i = 0; i < 3; i++) {
    await sleep(10)
    globalThis.gc()
  }
  return process.memoryUsage().heapUsed
}

// The first ones also compile and optimize code.
const before = await heapAfter(2000)
const start = performance.now()
const after = await heapAfter(count)
const msEach = (performance.now() - start) / count
await scope.close()
console.log(JSON.stringify({ before, after, bytesEach: (after - before) / count, msEach, open }))
