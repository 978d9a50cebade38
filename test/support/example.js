import { freePort } from './net.js'
import { node } from './process.js'

/** `flags` are Node's. Without a DATABASE_URL, give it a DATA_FILE. */
export async function startExample (t, env, flags = []) {
  const port = await freePort()
  const example = node(t, [...flags, 'example-server/dist/server.js'], {
    env: { DATABASE_URL: '', HOST: '127.0.0.1', PORT: port, ...env }
  })
  return Object.assign(example, { port, url: `http://127.0.0.1:${port}` })
}
