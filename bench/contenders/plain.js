import fp from 'fastify-plugin'

export default function plain (app, nodes) {
  for (const { name, run } of nodes) app.register(fp(async () => void await run(), { name }))
}
