import { alternate, ratioOf, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

export default async function importCost () {
  const names = ['bare Fastify', 'an empty plugin', 'ours', 'p-graph', 'awilix-manager', 'NestJS', 'Effect']
  const results = await alternate(41, names, (name) => sample('import', name))
  const extra = (name) => results[name].ms - results['bare Fastify'].ms
  console.log('Ours and the empty fastify-plugin are imported and registered; the peers are only imported.\n')
  table(
    ['', 'spawn to ready, ms', 'over bare Fastify'],
    names.map((name) => [name, results[name].ms.toFixed(1), extra(name).toFixed(1)])
  )
  target('ours against bare Fastify', ratioOf(results.ours, results['bare Fastify']), 1.2)
}
