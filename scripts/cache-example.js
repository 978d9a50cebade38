// For `npm start`: fills the example's boot cache, and keeps it only if `verify` passes it.
import { spawnSync } from 'node:child_process'
import { rmSync, writeFileSync } from 'node:fs'

function passes (command) {
  const args = ['dist/cli/main.js', command, 'example-server/dist/server.js']
  const { status, stdout } = spawnSync(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] })
  writeFileSync(`example-server/dist/${command}.txt`, stdout)
  return status === 0
}

if (!passes('cache') || !passes('verify')) {
  console.log('Starting with an empty boot cache. The accounts are in example-server/dist/')
  rmSync('node_modules/.cache/fastify-async-init', { recursive: true, force: true })
}
