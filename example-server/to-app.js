// For the Dockerfile: rewrites the library's package.json into the example's. The ranges stay, so the lock file fits.
import { readFileSync, writeFileSync } from 'node:fs'

/** In this repository they are development dependencies. */
const USED = [
  'fastify', 'pg', 'pino', 'minisearch', '@fastify/autoload', '@fastify/helmet', '@fastify/sensible', '@fastify/swagger'
]

const { type, dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
for (const name of USED) dependencies[name] = devDependencies[name]
writeFileSync('package.json', JSON.stringify({ name: 'catalogue', private: true, type, dependencies }, null, 2))
