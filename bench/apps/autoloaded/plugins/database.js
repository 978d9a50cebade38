import { drizzle } from 'drizzle-orm/node-postgres'
import fp from 'fastify-plugin'
import pg from 'pg'
import * as schema from '../lib/tables.js'

export default fp(async (app) => {
  const pool = new pg.Pool({ connectionString: app.config.DATABASE_URL })
  app.addHook('onClose', () => pool.end())
  await pool.query('select 1')
  app.decorate('db', drizzle(pool, { schema, casing: 'snake_case' }))
}, { name: 'database', dependencies: ['config'] })
