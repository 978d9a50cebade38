// Runs the files of `npm test`, or those that are named, against another version of Fastify, such as a prerelease:
//   node scripts/test-on-fastify.js 6.0.0-alpha.4 [files]
// It works on a copy of the built package in a temporary folder, so nothing here changes.
import { execFileSync, spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'

const [version, ...files] = process.argv.slice(2)
if (!version) throw new Error('Name a version of Fastify')
const temporary = mkdtempSync(join(tmpdir(), 'on-fastify-'))

function install () {
  const prefix = join(temporary, 'installed')
  execFileSync('npm', ['install', '--prefix', prefix, '--ignore-scripts', '--silent', `fastify@${version}`])
  return join(prefix, 'node_modules/fastify')
}

/** This package refuses a prerelease, and Fastify refuses the official plugins, whose metadata asks for 5.x. */
function liftVersionChecks (fastify) {
  function edit (file, before, after) {
    const source = readFileSync(join(fastify, file), 'utf8')
    if (!source.includes(before)) throw new Error(`Fastify's ${file} no longer has: ${before}`)
    writeFileSync(join(fastify, file), source.replace(before, after))
  }
  edit('fastify.js', `'${version}'`, `'${version.split('-')[0]}'`)
  edit('lib/plugin-utils.js', 'function checkVersion (fn) {', '$& return;')
}

function copyPackage (fastify) {
  const copy = join(temporary, 'package')
  cpSync('.', copy, { recursive: true, filter: (path) => !['node_modules', '.git', '.tap'].includes(basename(path)) })
  mkdirSync(join(copy, 'node_modules'))
  for (const name of readdirSync('node_modules')) {
    symlinkSync(name === 'fastify' ? fastify : resolve('node_modules', name), join(copy, 'node_modules', name))
  }
  return copy
}

try {
  const fastify = install()
  if (version.includes('-')) liftVersionChecks(fastify)
  const options = { cwd: copyPackage(fastify), stdio: 'inherit' }
  process.exitCode = spawnSync(process.execPath, ['node_modules/.bin/tap', ...files], options).status ?? 1
} finally {
  rmSync(temporary, { recursive: true, force: true })
}
