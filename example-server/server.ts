import { existsSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { type BootError, createScope, renderReport } from 'fastify-async-init'
import { bestSellers } from './components/best-sellers.js'
import { searchIndex } from './components/search-index.js'
import { swatches } from './components/swatches.js'
import { config } from './config.js'
import { createLogger } from './logger.js'

const logger = await createLogger()
const scope = createScope({
  // The database, its migrations and its rows come along as dependencies.
  components: [searchIndex, bestSellers, swatches],
  concurrency: config.concurrency,
  checks: { interval: config.checkInterval },
  shutdown: config.shutdown,
  logger
})
// The head start: the inits have begun, and their threads work while Fastify and the routes load.
const { buildApp } = await import('./app.js')
const app = buildApp(scope, logger)
try {
  const address = await app.listen({ host: config.host, port: config.port })
  await scope.wait()
  const report = scope.report()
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
