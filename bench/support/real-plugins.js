import mysql from '@fastify/mysql'
import postgres from '@fastify/postgres'
import redis from '@fastify/redis'
import fp from 'fastify-plugin'

// @fastify/postgres connects on first use, so its member is the pool with a migration.
const migrate = async (app) => void await app.pg.query('create table if not exists visits (id serial)')

/** Each member's registrations, and a use of it that shows that it works. */
export const members = (urls) => ({
  postgres: {
    plugins: [
      [postgres, { connectionString: urls.postgres }],
      [fp(migrate, { name: 'migrations', dependencies: ['@fastify/postgres'] })]
    ],
    use: (app) => app.pg.query('select from visits')
  },
  'redis cache': { plugins: [[redis, { url: urls.redis, namespace: 'cache' }]], use: (app) => app.redis.cache.ping() },
  'redis sessions': {
    plugins: [[redis, { url: urls.redis, namespace: 'sessions' }]],
    use: (app) => app.redis.sessions.ping()
  },
  mysql: {
    plugins: [[mysql, { connectionString: urls.mysql, promise: true }]],
    use: (app) => app.mysql.query('select 1')
  }
})
