// Finds a major version of Node, and installs it if need be. `node scripts/node-binary.js 24` prints its path.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const output = (command, ...args) =>
  execFileSync(command, args, { cwd: tmpdir(), encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }).trim()

/** The running Node if it is that version, else conda-forge's build. Without micromamba, npm's package `node`. */
export function nodeBinary (major) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath
  const prefix = join(homedir(), '.cache/fastify-async-init', `node-${major}`)
  const binary = join(prefix, 'bin/node')
  if (existsSync(binary)) return binary
  if (spawnSync('micromamba', ['--version']).error) {
    return output('npx', '--yes', '--prefer-offline', `--package=node@${major}`, 'node', '-p', 'process.execPath')
  }
  const channel = ['--override-channels', '--channel', 'conda-forge']
  output('micromamba', 'create', '--quiet', '--yes', '--prefix', prefix, ...channel, `nodejs=${major}`)
  return binary
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(nodeBinary(process.argv[2]))
