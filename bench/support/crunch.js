/** A fixed amount of arithmetic. */
export default function crunch (rounds) {
  let state = 1
  for (let i = 0; i < rounds; i++) state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + i | 0
  return state
}

/** The rounds that take about `ms` here. */
export function roundsFor (ms) {
  const start = performance.now()
  crunch(2e8)
  return Math.round(2e8 * ms / (performance.now() - start))
}
