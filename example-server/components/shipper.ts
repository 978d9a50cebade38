import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent } from 'fastify-async-init'
import { db } from './database.js'
import { seed } from './schema.js'

const POLL_MS = 500

/** One statement, so an order is shipped and counted, or neither. Workers pass over each other's rows. */
const SHIP_NEXT = `
  with next as (
    update orders set shipped_at = now()
    where id = (select id from orders where shipped_at is null order by id limit 1 for update skip locked)
    returning id, product_id
  )
  update products set sold = sold + 1 from next where products.id = product_id
  returning next.id, name`

/** Takes orders from their table, one at a time. */
export const shipper = defineComponent({
  name: 'shipper',
  dependsOn: { db, seed },
  // The database stays open until the order in hand is done.
  async loop (_, { deps, log, signal }) {
    async function shipNext (): Promise<boolean> {
      try {
        const { rows: [order] } = await deps.db.query<{ id: number, name: string }>(SHIP_NEXT)
        if (order) log.info(`Shipped order ${order.id}: ${order.name}`)
        return order !== undefined
      } catch (err) {
        log.warn({ err }, 'Could not take an order')
        return false
      }
    }
    while (!signal.aborted) if (!await shipNext()) await sleep(POLL_MS, undefined, { signal })
  }
})
