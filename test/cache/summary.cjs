// Preloaded beside the cache, this prints at exit how the cache did.
process.on('exit', () => {
  const cache = process[Symbol.for('fastify-async-init.cache')]
  if (cache) process.stderr.write(`boot cache: in all: ${cache.summary()}\n`)
})
