import { fill } from '../../cache/command.js'
import { installed, Project } from '../../cache/project.js'

const HEAD = `const Fastify = require('fastify')
  const fp = require('fastify-plugin')
  const { asyncInit, defineComponent, parallel } = require('fastify-async-init')
  const fast = process.env.ASYNC_INIT_PARALLEL !== 'off'
  const ok = async () => 'ok'
  const deny = async (request, reply) => reply.code(401).send()
  const app = Fastify()`

/** A project whose app `body` sets up. There, `fast` tells which boot this is. */
export const projectOf = (t, body, files) => new Project(t, {
  ...installed('fastify', 'fastify-plugin', 'fastify-async-init'),
  'main.js': `${HEAD}\n${body}\napp.listen({ host: '127.0.0.1', port: 0 })`,
  ...files
})

export const verify = (project, entry = 'main.js', options = {}) => (
  fill(project, entry, { command: 'verify', ...options, env: { NODE_V8_COVERAGE: '', ...options.env } })
)

/** The differences in an account, as `{ place: [plain, fast] }`. Functions are there without their files. */
export function differencesIn (stdout) {
  const blocks = stdout.replace(/ \([^()]+:\d+\)/g, '').split('The fast boot differs:\n')[1] ?? ''
  return Object.fromEntries([...blocks.matchAll(/((?:^ {2}\S.*\n)+) {4}plain: (.*)\n {4}fast: {2}(.*)/gm)]
    .flatMap(([, places, ...sides]) => places.trim().split('\n  ').map((place) => [place, sides])))
}
