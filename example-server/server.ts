import { writeFile } from 'node:fs/promises'
import { type BootError, renderReport } from 'fastify-async-init'
import { buildApp } from './app.js'
import { config } from './config.js'

const app = buildApp()
try {
  const address = await app.listen({ host: config.host, port: config.port })
  await app.asyncInit.wait()
  const report = app.asyncInit.report()
  if (config.reportFile) await writeFile(config.reportFile, renderReport(report, 'html'))
  console.log(`\n${renderReport(report, 'text')}\nTry ${address}/search?q=walnut+lamp`)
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
