import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { defineComponent } from 'fastify-async-init'
import pg from 'pg'
import { config } from '../config.js'

export interface Product { id: number, name: string, description: string, cents: number, sold: number }

/** Where PostgreSQL is. The embedded one lives as long as the app, so it has a thread of its own. */
const postgres = defineComponent({
  name: 'postgres',
  async init ({ signal }): Promise<{ url: string, worker?: Worker }> {
    if (config.databaseUrl) return { url: config.databaseUrl }
    const script = new URL('../workers/embedded-postgres.js', import.meta.url)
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
  async init ({ deps: { postgres }, log }) {
    // The embedded server has a single session.
    const pool = new pg.Pool({
      connectionString: postgres.url,
      max: postgres.worker ? 1 : 10,
      // With these, the pool drops a connection that has gone silent.
      connectionTimeoutMillis: 5000,
      query_timeout: 60_000
    })
    // Without a listener, an idle connection that breaks would end the process.
    pool.on('error', (error) => log.warn(`An idle connection broke: ${error.message}`))
    await pool.query('select 1')
    return pool
  },
  check: (pool) => pool.query('select 1'),
  close: (pool) => pool.end(),
  retry: { attempts: 5 }
})
