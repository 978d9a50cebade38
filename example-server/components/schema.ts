import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent } from 'fastify-async-init'
import type pg from 'pg'
import { db } from './database.js'

const MIGRATIONS = [
  'create table products '
  + '(id serial primary key, name text not null, description text not null, cents integer not null)',
  'alter table products add column sold integer not null default 0',
  'create index products_by_sales on products (sold desc, id)',
  'alter table products add column slug text',
  'create table orders '
  + '(id serial primary key, product_id integer not null references products, shipped_at timestamptz)'
]

const WORDS = [
  'compact classic folding rustic modern tall curved heavy slim vintage',
  'walnut oak steel brass linen glass marble bamboo copper leather',
  'lamp desk chair shelf stool mirror bench cabinet table clock',
  'kitchen study garden hallway bedroom workshop studio library balcony attic'
].map((words) => words.split(' '))

/** A product for each choice of words. */
const SEED = `
  insert into products (name, description, cents, sold)
  select initcap(style || ' ' || material || ' ' || thing) || ' for the ' || room,
         format('A %s %s made of %s, sized for the %s. Model %s.',
                style, thing, material, room, left(md5(style || material || thing || room), 8)),
         1000 + abs(hashtext(style || material || thing) % 49000),
         abs(hashtext(room || thing || material || style) % 5000)
  from unnest($1::text[]) style, unnest($2::text[]) material, unnest($3::text[]) thing, unnest($4::text[]) room
  where not exists (select from products)`

/** So that the worker has something to ship at its first start. */
const FIRST_ORDERS
  = 'insert into orders (product_id) select id from products where not exists (select from orders) limit 5'

/** Replicas that start together take turns. */
async function exclusively<T> (
  pool: pg.Pool, signal: AbortSignal, work: (client: pg.PoolClient) => Promise<T>
): Promise<T> {
  const client = await pool.connect()
  // The query in flight reports a broken connection too.
  const ignore = (): void => {}
  client.on('error', ignore)
  try {
    await client.query('begin')
    // A query that waited for the lock would run into the pool's query_timeout.
    const tryLock = 'select where pg_try_advisory_xact_lock(1)'
    while ((await client.query(tryLock)).rowCount === 0) await sleep(100, undefined, { signal })
    const result = await work(client)
    await client.query('commit')
    client.off('error', ignore).release()
    return result
  } catch (error) {
    // Dropping the connection rolls back.
    client.release(true)
    throw error
  }
}

const migrations = defineComponent({
  name: 'migrations',
  dependsOn: { db },
  interruptible: false,
  init: ({ deps, signal }) => exclusively(deps.db, signal, async (client) => {
    await client.query('create table if not exists migrations (version integer primary key)')
    const { rowCount } = await client.query('select from migrations')
    for (let version = rowCount ?? 0; version < MIGRATIONS.length; version++) {
      await client.query(MIGRATIONS[version]!)
      await client.query('insert into migrations values ($1)', [version])
    }
  })
})

export const seed = defineComponent({
  name: 'seed',
  dependsOn: { db, migrations },
  init: ({ deps, signal }) => exclusively(deps.db, signal, async (client) => {
    await client.query(SEED, WORDS)
    await client.query(FIRST_ORDERS)
  })
})
