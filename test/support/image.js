// Carries out a Dockerfile's steps in plain folders. It shows that they are complete, not that an image builds.
import { execFileSync } from 'node:child_process'
import { chmodSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { nodeBinary } from '../../scripts/node-binary.js'
import { findProgram } from '../../scripts/servers.js'
import { launch } from './process.js'

const isRoot = process.getuid() === 0
/** A pod's runAsUser, which is neither the build's user nor the image's. Only root can become it. */
export const POD_UID = isRoot ? 10001 : undefined

/** A folder that every user can read. */
export function makeFolder (t) {
  const dir = mkdtempSync(join(tmpdir(), 'async-init-stage-'))
  t.teardown(() => {
    execFileSync('chmod', ['-R', 'u+w', dir])
    rmSync(dir, { recursive: true })
  })
  chmodSync(dir, 0o755)
  return dir
}

/** The folder with the base image's major version of Node, in a place that every user can read. */
function baseImageBin (t, dockerfile) {
  const bin = dirname(nodeBinary(Number(/^FROM node:(\d+)/m.exec(dockerfile)[1])))
  if (!isRoot || !bin.startsWith(homedir())) return bin
  const copy = makeFolder(t)
  execFileSync('cp', ['-R', `${dirname(bin)}/.`, copy])
  return join(copy, 'bin')
}

/** Returns `{ dir, env, command, user }`. `dir` stands for /app, and is read-only. `context` is what COPY reads. */
export async function buildImage (t, dockerfile, context) {
  // conda-forge's Node would look for OpenSSL's settings where it was installed.
  const env = { PATH: baseImageBin(t, dockerfile) + delimiter + process.env.PATH, OPENSSL_CONF: '/dev/null' }
  const image = { env, command: [] }
  const stages = []
  for (const line of dockerfile.split('\n')) {
    const [instruction, ...words] = line.split(' ')
    if (instruction === 'FROM') image.dir = stages[stages.push(makeFolder(t)) - 1]
    if (instruction === 'ENV') Object.assign(env, Object.fromEntries(words.map((word) => word.split('='))))
    if (instruction === 'USER') image.user = words[0]
    if (instruction === 'ENTRYPOINT' || instruction === 'CMD') image.command.push(...JSON.parse(words.join(' ')))
    if (instruction === 'RUN' && words[0] === 'apt-get') {
      // This machine's copy stands in.
      const [, name] = /recommends (\S+)/.exec(line)
      findProgram(name, name)
    } else if (instruction === 'RUN') {
      const { code, output } = await launch(t, 'sh', ['-c', words.join(' ')], { cwd: image.dir, env }).exited
      if (code !== 0) throw new Error(`${line} ended with ${code}: ${output}`)
    }
    if (instruction !== 'COPY') continue
    const target = join(image.dir, words.pop())
    const cwd = words[0] === '--from=build' ? words.shift() && stages[0] : context
    const sources = words.map((source) => source.replace(/^\/app\//, '')).join(' ')
    mkdirSync(dirname(target), { recursive: true })
    execFileSync('sh', ['-c', `cp -RP ${sources} "$0"`, target], { cwd })
  }
  execFileSync('chmod', ['-R', 'a-w', image.dir])
  return image
}
