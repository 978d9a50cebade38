// Gives each product a slug, in batches. After a signal it exits with 128 + its number, and the next run goes on.
import { createScope } from 'fastify-async-init'
import { db } from './components/database.js'
import { seed } from './components/schema.js'
import { config } from './config.js'
import { createLogger } from './logger.js'

const BATCH = `
  update products set slug = replace(lower(name), ' ', '-')
  where id in (select id from products where slug is null limit 500)`

const logger = await createLogger()
const scope = createScope({ components: [seed], start: false, shutdown: config.shutdown, logger })
try {
  await scope.run(async ({ get, signal }) => {
    let total = 0
    while (!signal.aborted) {
      const { rowCount } = await get(db).query(BATCH)
      if (!rowCount) break
      total += rowCount
    }
    logger.info(`Gave ${total} products a slug`)
  })
} catch (error) {
  // A signal during boot is no failure, and has set the exit code.
  if ((error as { code?: string }).code !== 'FST_ASYNC_INIT_CLOSED') throw error
}
