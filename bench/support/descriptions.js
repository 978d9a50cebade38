// The real apps: those under bench/apps, and any that the module at the path BENCH_EXTRA exports as its default.
import assert from 'node:assert/strict'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'

const TURBO_TOKEN = 'benchmark'
const ARTIFACT = 'the output of a build'
/** For clients that are made and never asked for anything. */
const NOWHERE = 'http://127.0.0.1:9'

const TRACED = 'a tracer instruments modules as they load'

const NEST = {
  folder: 'nest',
  generated: 'dist/main.js',
  entry: 'dist/main.js',
  // Optional packages of Nest's that are not installed, and one that serves files from its own folder.
  unbundled: [
    ...['microservices', 'websockets', 'axios', 'mongoose', 'typeorm', 'sequelize', 'platform-express']
      .map((name) => `@nestjs/${name}`),
    '@mikro-orm/*', '@fastify/view', 'swagger-ui-dist'
  ],
  env: () => ({ JWT_SECRET: 'only-for-the-benchmark' }),
  ready: '/health',
  route: '/orders?state=paid&limit=10',
  check: (response) => assert.equal(response.json()[9].id, 29)
}

/** `maker` is part of the name of an instrumentation that has to begin a span. */
const nestUnder = (tracer, maker) => ({
  ...NEST,
  flags: [`--import=./tracers/${tracer}.js`],
  noBundle: TRACED,
  check (response) {
    NEST.check(response)
    assert(response.headers['x-spans'].includes(maker), `${maker} began no span`)
  }
})

/**
 * `ready` is the path that gives the first 200. `route` is another, with schemas, and `check` tests its answer.
 * An app with a `seed.sql` gets a database of its own, at DATABASE_URL. `env` is given a scratch folder, and may be
 * async. `entry` is server.js and `portVariable` is PORT unless they are named. `flags` are Node's, a word each.
 * `noBundle` says why it cannot be bundled, and `unbundled` has the packages that a bundle leaves outside.
 * `folder` is its folder under bench/apps, if that has another name.
 * An app with a `dir` is outside the repository, and is installed and built already. Its `tearDown` ends any
 * server that its `env` started. `uses` has, for a package that --defer defers, the variables that make the app use it.
 */
const OWN = {
  platformatic: {
    // Platformatic 3 needs Node 22.19.
    oldestNode: 22,
    noBundle: 'its packages load some modules in ways that a bundler cannot follow',
    ready: '/countries/',
    route: '/products/?limit=10&where.priceCents.gte=500&orderby.id=asc',
    check: (response) => assert.equal(response.json()[9].name, 'Product 14')
  },
  'turbo-cache': {
    env (scratch) {
      mkdirSync(join(scratch, 'artifacts/team'), { recursive: true })
      writeFileSync(join(scratch, 'artifacts/team/abc123'), ARTIFACT)
      return {
        TURBO_TOKEN,
        LOG_LEVEL: 'warn',
        STORAGE_PROVIDER: 'local',
        STORAGE_PATH: join(scratch, 'artifacts'),
        STORAGE_PATH_USE_TMP_FOLDER: 'false'
      }
    },
    uses: {
      '@aws-sdk/client-s3': {
        STORAGE_PROVIDER: 's3', S3_ENDPOINT: NOWHERE, S3_REGION: 'local', S3_ACCESS_KEY: 'none', S3_SECRET_KEY: 'none'
      },
      '@azure/storage-blob': {
        STORAGE_PROVIDER: 'azure-blob-storage',
        ABS_CONNECTION_STRING: `BlobEndpoint=${NOWHERE}/none;SharedAccessSignature=sig=none`
      },
      '@google-cloud/storage': {
        STORAGE_PROVIDER: 'google-cloud-storage',
        STORAGE_EMULATOR_HOST: NOWHERE,
        GCS_PROJECT_ID: 'none',
        GCS_CLIENT_EMAIL: 'none',
        GCS_PRIVATE_KEY: 'none'
      }
    },
    ready: '/v8/artifacts/status',
    route: '/v8/artifacts/abc123?teamId=team',
    headers: { authorization: `Bearer ${TURBO_TOKEN}` },
    check: (response) => assert.equal(response.text, ARTIFACT)
  },
  autoloaded: {
    noBundle: 'it finds its plugins and routes by listing folders',
    env: () => ({ JWT_SECRET: 'only-for-the-benchmark' }),
    ready: '/health',
    route: '/api/tickets?state=open&limit=10',
    check: (response) => assert.equal(response.json()[9].title, 'Ticket 10')
  },
  github: {
    generated: 'routes.json',
    ready: '/health',
    route: '/orgs/octocat/code-scanning/alerts?state=open&per_page=30',
    check: (response) => assert.equal(response.json()[0].repository.owner.login, 'octocat')
  },
  nest: NEST,
  'nest-otel': nestUnder('opentelemetry', 'instrumentation-http'),
  'nest-sentry-10': nestUnder('sentry-10', 'auto.http'),
  'nest-sentry-11': nestUnder('sentry-11', 'auto.http'),
  'nest-maps': { ...NEST, flags: ['--enable-source-maps'] },
  traced: {
    flags: ['--import=./tracing.js'],
    noBundle: TRACED,
    ready: '/health',
    route: '/items?limit=10',
    check (response) {
      const { items, tracers } = response.json()
      assert.equal(items[9].name, 'Item 10')
      for (const name of ['@fastify/otel', 'instrumentation-http', 'instrumentation-pg']) {
        assert(tracers.some((tracer) => tracer.endsWith(name)), `${name} began no span`)
      }
    }
  },
  bare: {
    ready: '/health',
    route: '/hello/world',
    check: (response) => assert.equal(response.json().hello, 'world')
  }
}

const { BENCH_EXTRA } = process.env
export const DESCRIPTIONS = { ...OWN, ...BENCH_EXTRA && (await import(pathToFileURL(BENCH_EXTRA))).default }
