// A contender is (app, nodes, { concurrency, durations }).
// It arranges that the app is ready once each node's run() has ended.
export const CONTENDERS = {
  ours: '../contenders/ours.js',
  'plain Fastify': '../contenders/plain.js',
  'p-graph': '../peers/p-graph.js',
  NestJS: '../peers/nest.js',
  'awilix-manager': '../peers/awilix-manager.js',
  Effect: '../peers/effect.js'
}
