// A preload that puts off compiling each route's validators and serializers until their first use.
const { subscribe } = require('node:diagnostics_channel')

function lazily (compile) {
  let compiled
  function run (data, context) {
    compiled ??= compile()
    const result = compiled(data, context)
    run.errors = compiled.errors
    return result
  }
  // Fastify passes the parent of the data, which coercion needs, only to a validator with this property.
  run.schemaEnv = {}
  return run
}

const deferring = (build) => (sharedSchemas, options) => {
  let compiler
  return (route) => lazily(() => {
    compiler ??= build(sharedSchemas, options)
    return compiler(route)
  })
}

subscribe('fastify.initialization', ({ fastify }) => {
  // Fastify has no public way to its default compilers.
  const key = Object.getOwnPropertySymbols(fastify).find((each) => each.description === 'fastify.schemaController')
  const { buildValidator, buildSerializer } = fastify[key].compilersFactory
  fastify.setSchemaController({
    compilersFactory: { buildValidator: deferring(buildValidator), buildSerializer: deferring(buildSerializer) }
  })
})
