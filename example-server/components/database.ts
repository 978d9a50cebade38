import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { defineComponent } from 'fastify-async-init'
import pg from 'pg'
import { config } from '../config.js'

export interface Product { id: number, name: string, description: string, cents: number, sold: number }

/** Where PostgreSQL is. The embedded one lives as long as the scope, so it has a thread of its own. */
const postgres = defineComponent({
  name: 'postgres',
  async init ({ signal }): Promise<{ url: string, worker?: Worker }> {
    if (config.databaseUrl) return { url: config.databaseUrl }
    const script = new URL('../threads/embedded-postgres.js', import.meta.url)
    const worker = new Worker(script, { workerData: config.dataFile })
    try {
      const [url] = await once(worker, 'message', { signal })
      return { url, worker }
    } catch (error) {
      await worker.terminate()
      throw error
    }
  },
  async close ({ worker }) {
    if (!worker) return
    worker.postMessage('save')
    await once(worker, 'message').finally(() => worker.terminate())
  }
})

export const db = defineComponent({
  name: 'db',
  dependsOn: { postgres },
  // The pool exists from the start, so the routes take it while they load. It connects at its first query.
  create ({ log }) {
    const pool = new pg.Pool({
      // The embedded server has a single session.
      max: config.databaseUrl ? 10 : 1,
      // With these, the pool drops a connection that has gone silent.
      connectionTimeoutMillis: 5000,
      query_timeout: 60_000
    })
    // Without a listener, an idle connection that breaks would end the process.
    return pool.on('error', (error) => log.warn(`An idle connection broke: ${error.message}`))
  },
  async init ({ value: pool, deps }) {
    // The embedded server's port is known only now.
    pool.options.connectionString = deps.postgres.url
    await pool.query('select 1')
  },
  check: (pool) => pool.query('select 1'),
  close: (pool) => pool.end(),
  retry: { attempts: 5 }
})
