// PGlite blocks its thread while it starts, for seconds if it has to create the database.
// This posts its URL once it accepts connections. Any message makes it save its data, and it answers when it has.
import { existsSync } from 'node:fs'
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { parentPort, workerData } from 'node:worker_threads'
import { PGlite } from '@electric-sql/pglite'
import { PGLiteSocketServer } from '@electric-sql/pglite-socket'

const file = workerData as string

async function open (): Promise<PGlite> {
  if (!existsSync(file)) return PGlite.create()
  try {
    return await PGlite.create({ loadDataDir: new Blob([await readFile(file)]) })
  } catch (cause) {
    throw new Error(`Cannot load the saved database. Delete ${file} to start with a new one`, { cause })
  }
}

/** The data lives in memory and is saved whole, so neither a kill nor a second process can damage the file. */
async function save (): Promise<void> {
  await db.exec('checkpoint')
  const temporary = `${file}.${process.pid}`
  await mkdir(dirname(file), { recursive: true })
  await writeFile(temporary, (await db.dumpDataDir('none')).stream())
  await rename(temporary, file)
}

const db = await open()
// The pool may reconnect before the server has seen its old connection go.
const server = new PGLiteSocketServer({ db, host: '127.0.0.1', port: 0, maxConnections: 4 })
await server.start()
parentPort!.once('message', async () => {
  await server.stop()
  await save()
  parentPort!.postMessage('saved')
})
parentPort!.postMessage(`postgres://postgres@${server.getServerConn()}/postgres`)
