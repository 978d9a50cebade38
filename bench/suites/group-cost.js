import { alternate, ratioOf, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

const SHAPES = {
  '1,000 members with 5 routes each': { members: 1000, routes: 5 },
  'one member with 10,000 routes': { members: 1, routes: 10_000 }
}

export default async function groupCost () {
  for (const [name, shape] of Object.entries(SHAPES)) {
    const measure = (mode) => sample('group-cost', { ...shape, grouped: mode === 'group' })
    const { serial, group } = await alternate(15, ['serial', 'group'], measure)
    table(['CPU time', 'in series, ms', 'in a group, ms'], [[name, serial.ms.toFixed(0), group.ms.toFixed(0)]])
    target(`a group against series, for ${name}`, ratioOf(group, serial), 1.2)
  }
}
