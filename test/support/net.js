import { once } from 'node:events'
import http from 'node:http'
import { connect, createServer } from 'node:net'

export async function freePort () {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

export function accepts (port, host = '127.0.0.1') {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => {
      socket.destroy()
      resolve(true)
    }).on('error', () => resolve(false))
  })
}

/** One request, on a connection of its own unless `agent` is given. */
export function request (url, { body, client = http, ...options } = {}) {
  return new Promise((resolve, reject) => {
    client.request(url, { agent: false, ...options }, (response) => {
      const chunks = []
      response.on('data', (chunk) => chunks.push(chunk)).on('error', reject).on('end', () => {
        const text = Buffer.concat(chunks).toString()
        resolve({ status: response.statusCode, headers: response.headers, text, json: () => JSON.parse(text) })
      })
    }).on('error', reject).end(body)
  })
}

/** The status, or 0 when there is no answer. */
export function statusAt (url) {
  return request(url).then((response) => response.status, () => 0)
}
