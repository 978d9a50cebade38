import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { node, ROOT } from './process.js'

const { bin } = JSON.parse(readFileSync(join(ROOT, 'package.json')))

/** Runs the package's command to its end. */
export const cli = (t, ...args) => node(t, [bin['fastify-async-init'], ...args]).exited

export const fixture = (name) => `test/fixtures/profile/${name}`

/** The arguments that profile an app which goes wrong in the way that `how` names. */
export const trouble = (how, seconds = '60') => ['profile', fixture('trouble.js'), '--timeout', seconds, '--', how]
