// Two services whose init blocks for 5 s each, or for the ms given as an argument.
import Fastify from 'fastify'
import asyncInit, { AsyncInit, type InitContext } from 'fastify-async-init'
import block from './block.js'

const ms = Number(process.argv[2] ?? 5000)

async function boot (concurrent: boolean): Promise<void> {
  async function slowStart (name: string, { runInThread }: InitContext): Promise<void> {
    const thread = concurrent ? await runInThread<string>(new URL('./block.js', import.meta.url), ms) : block(ms)
    console.log(`  ${name} blocked ${thread} for ${ms / 1000} s`)
  }

  @AsyncInit(concurrent)
  class OrderService {
    init (context: InitContext): Promise<void> {
      return slowStart('OrderService', context)
    }
  }

  @AsyncInit(concurrent)
  class StockService {
    init (context: InitContext): Promise<void> {
      return slowStart('StockService', context)
    }
  }

  console.log(concurrent ? 'Concurrent, with @AsyncInit():' : 'Serial, with @AsyncInit(false):')
  const app = Fastify()
  await app.register(asyncInit, { components: [OrderService, StockService] }).ready()
  console.log(`  ready in ${(app.asyncInit.report().totalMs / 1000).toFixed(1)} s`)
  await app.close()
}

await boot(false)
await boot(true)
