// A graph is a list of { name, ms, deps }, with dependencies before their dependents.

function seeded (seed) {
  let state = Math.imul(seed, 0x9e3779b9) | 1
  return () => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) / 2 ** 32
  }
}

export const graphs = {
  empty: () => [],

  service: () => Object.entries({
    config: [20],
    templates: [90],
    secrets: [120, 'config'],
    flags: [200, 'config'],
    jwks: [180, 'config'],
    searchIndex: [500, 'config'],
    postgres: [300, 'secrets'],
    redis: [80, 'secrets'],
    broker: [450, 'secrets'],
    migrations: [250, 'postgres'],
    cacheWarm: [350, 'postgres', 'redis'],
    consumer: [100, 'broker', 'migrations']
  }).map(([name, [ms, ...deps]]) => ({ name, ms, deps })),

  /** Each node has 0 to 3 dependencies among those before it. With `timed`, it takes 10 to 300 ms. */
  random ({ size, seed, timed }) {
    const next = seeded(seed)
    const below = (limit) => Math.floor(next() * limit)
    return Array.from({ length: size }, (_, i) => ({
      name: `n${i}`,
      ms: timed ? 10 + below(291) : 0,
      deps: [...new Set(Array.from({ length: i === 0 ? 0 : below(4) }, () => `n${below(i)}`))]
    }))
  },

  chain: ({ size }) =>
    Array.from({ length: size }, (_, i) => ({ name: `n${i}`, ms: 0, deps: i === 0 ? [] : [`n${i - 1}`] }))
}

export function criticalPathMs (nodes) {
  const ends = new Map()
  for (const { name, ms, deps } of nodes) ends.set(name, ms + Math.max(0, ...deps.map((dep) => ends.get(dep))))
  return Math.max(...ends.values())
}

/** No schedule can be shorter. */
export function lowerBoundMs (nodes, slots) {
  return Math.max(criticalPathMs(nodes), nodes.reduce((sum, node) => sum + node.ms, 0) / slots)
}
