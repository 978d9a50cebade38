// PGlite blocks its thread for seconds while it starts. This posts its URL once it accepts connections.
import { parentPort } from 'node:worker_threads'
import { PGlite } from '@electric-sql/pglite'
import { PGLiteSocketServer } from '@electric-sql/pglite-socket'

// The pool may reconnect before the server has seen its old connection go.
const server = new PGLiteSocketServer({ db: await PGlite.create(), host: '127.0.0.1', port: 0, maxConnections: 4 })
await server.start()
parentPort!.postMessage(`postgres://postgres@${server.getServerConn()}/postgres`)
