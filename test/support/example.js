import { freePort } from './net.js'
import { node } from './process.js'

export async function startExample (t, env) {
  const port = await freePort()
  const example = node(t, ['example-server/dist/server.js'], {
    env: { DATABASE_URL: '', HOST: '127.0.0.1', PORT: port, ...env }
  })
  return Object.assign(example, { port, url: `http://127.0.0.1:${port}` })
}
