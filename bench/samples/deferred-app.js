// A route that does little besides calling a package which the boot never uses, so that any cost of deferring shows.
import Fastify from 'fastify'
import MiniSearch from 'minisearch'

await Fastify()
  .get('/health', async () => 'ok')
  .get('/words', async ({ query }) => MiniSearch.getDefault('tokenize')(query.text))
  .listen({ host: '127.0.0.1', port: Number(process.env.PORT) })
