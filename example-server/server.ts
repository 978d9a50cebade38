import { existsSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { type BootError, renderReport } from 'fastify-async-init'
import { buildApp } from './app.js'
import { config } from './config.js'
import { loggerOptions } from './logger.js'

const app = buildApp(await loggerOptions())
try {
  const address = await app.listen({ host: config.host, port: config.port })
  await app.asyncInit.wait()
  const report = app.asyncInit.report()
  if (config.reportFile) await writeFile(config.reportFile, renderReport(report, 'html'))
  console.log(`\n${renderReport(report, 'text')}\nTry ${address}/search?q=walnut+lamp`)
  if (!config.databaseUrl && !existsSync(config.dataFile)) {
    console.log('This start had to create the database. Stop with Ctrl-C and start again to see a usual boot.')
  }
} catch (thrown) {
  const error = thrown as Partial<BootError>
  // A signal during boot is no failure, and the shutdown is under way.
  if (error.code !== 'FST_ASYNC_INIT_CLOSED') {
    if (error.report) console.error(`\n${renderReport(error.report, 'text')}`)
    console.error(error.message)
    process.exitCode = 1
    await app.close()
  }
}
