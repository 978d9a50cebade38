// Carries out the Dockerfile's steps in plain folders. It shows that they are complete, not that an image builds.
import { execSync } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { postgres } from '../../scripts/servers.js'
import { freePort, request } from '../support/net.js'
import { launch, ROOT } from '../support/process.js'

t.test('what the Dockerfile copies and installs is enough to serve a search', async (t) => {
  const stages = []
  t.teardown(() => stages.forEach((dir) => rmSync(dir, { recursive: true })))
  let command
  for (const line of readFileSync(join(ROOT, 'example-server/Dockerfile'), 'utf8').split('\n')) {
    const [instruction, ...words] = line.split(' ')
    const dir = stages.at(-1)
    if (instruction === 'FROM') stages.push(mkdtempSync(join(tmpdir(), 'async-init-stage-')))
    if (instruction === 'RUN') { execSync(words.join(' '), { cwd: dir, stdio: 'pipe', env: { ...process.env, NODE_OPTIONS: '' } }) }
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
  const service = launch(t, command[0], command.slice(1), { cwd: stages.at(-1), env })
  const [, url] = await service.says(/Try (http\S+)/)
  t.equal((await request(url)).json().total, 100)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0 })
})
