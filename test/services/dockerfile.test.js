// Carries out the Dockerfile's steps in plain folders. It shows that they are complete, not that an image builds.
import { chmodSync, chownSync, cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { postgres } from '../../scripts/servers.js'
import { freePort, request } from '../support/net.js'
import { launch, ROOT } from '../support/process.js'

/** Only root can become the image's user. Anyone else stands in for that user. */
const UID = process.getuid() || 1000

function makeFolder (t) {
  const dir = mkdtempSync(join(tmpdir(), 'async-init-stage-'))
  t.teardown(() => rmSync(dir, { recursive: true }))
  chmodSync(dir, 0o755)
  return dir
}

t.test('what the Dockerfile copies and installs is enough to serve a search from a warm cache', async (t) => {
  const stages = []
  const home = makeFolder(t)
  chownSync(home, UID, -1)
  let user = {}
  let command
  for (const line of readFileSync(join(ROOT, 'example-server/Dockerfile'), 'utf8').split('\n')) {
    const [instruction, ...words] = line.replace(/\b1000\b/, UID).split(' ')
    const dir = stages.at(-1)
    if (instruction === 'FROM') stages.push(makeFolder(t))
    if (instruction === 'USER') user = { uid: Number(words[0]), env: { HOME: home, npm_config_cache: home } }
    if (instruction === 'RUN') {
      const { code, output } = await launch(t, 'sh', ['-c', words.join(' ')], { cwd: dir, ...user }).exited
      if (code !== 0) throw new Error(`${line} ended with ${code}: ${output}`)
    }
    if (instruction === 'CMD') command = JSON.parse(words.join(' '))
    if (instruction !== 'COPY') continue
    const target = words.pop()
    const from = words[0] === '--from=build' ? words.shift() && stages[0] : ROOT
    for (const source of words) {
      cpSync(join(from, source.replace(/^\/app/, '')), join(dir, target === './' ? source : target), {
        recursive: true
      })
    }
  }

  const server = await postgres()
  t.teardown(() => server.remove())
  const env = { HOST: '127.0.0.1', PORT: await freePort(), DATABASE_URL: server.url }
  const service = launch(t, command[0], command.slice(1), { cwd: stages.at(-1), env, uid: user.uid })
  const [, url] = await service.says(/Try (http\S+)/)
  const [summary] = await service.says(/Boot cache: .*\n/)
  t.match(summary, /hit [1-9]\d\d+ of \d+ resolutions, [1-9]\d\d+ of \d+ modules, 2 of 2 schemas/)
  t.equal((await request(url)).json().total, 100)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0 })
})
