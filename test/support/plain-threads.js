// Import this in a test file that starts threads. A worker inherits the loaders that tap gives the test's
// process, and takes ten times as long to start with them. After this import it starts as it would in an app.
import { syncBuiltinESMExports } from 'node:module'
import threads from 'node:worker_threads'

threads.Worker = class Worker extends threads.Worker {
  constructor (filename, options = {}) {
    const { NODE_OPTIONS: _loaders, ...env } = process.env
    super(filename, { ...options, execArgv: options.execArgv ?? [], env: options.env ?? env })
  }
}
syncBuiltinESMExports()
