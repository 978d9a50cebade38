import { execFile } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const DRAWS = 400
/** For a result of `alternate`, its medians in each bootstrap draw. The contenders of one call share the draws. */
const redrawn = new WeakMap()

export const run = promisify(execFile)
export const samplePath = (name) => fileURLToPath(new URL(`../samples/${name}.js`, import.meta.url))

/** One sample, in a fresh process. It gets `input` as JSON and prints its figures as JSON. */
export async function sample (name, input, flags = []) {
  return JSON.parse(
    (await run(process.execPath, [...flags, samplePath(name), JSON.stringify(input)], { timeout: 120_000 })).stdout
  )
}

function quantile (values, share) {
  const sorted = values.toSorted((a, b) => a - b)
  const at = (sorted.length - 1) * share
  return (sorted[Math.floor(at)] + sorted[Math.ceil(at)]) / 2
}

export const median = (values) => quantile(values, 0.5)
/** The median, with a 95% confidence interval from the order of the values alone. */
export function medianFigure (values) {
  const reach = Math.min(0.98 / Math.sqrt(values.length), 0.5)
  return { value: median(values), low: quantile(values, 0.5 - reach), high: quantile(values, 0.5 + reach) }
}
export const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length)

/** Takes `rounds` samples of each contender in turn, each round starting one further. Gives each one's medians. */
export async function alternate (rounds, names, measure) {
  const samples = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = 0; round < rounds; round++) {
    for (let i = 0; i < names.length; i++) {
      const name = names[(round + i) % names.length]
      samples[name].push(await measure(name))
    }
  }
  const medians = (list) =>
    Object.fromEntries(Object.keys(list[0]).map((key) => [key, median(list.map((each) => each[key]))]))
  const draws = Array.from({ length: DRAWS }, () => Array.from({ length: rounds }, () => randomInt(rounds)))
  return Object.fromEntries(names.map((name) => {
    const result = medians(samples[name])
    redrawn.set(result, draws.map((draw) => medians(draw.map((round) => samples[name][round]))))
    return [name, result]
  }))
}

/** What `compute` makes of some results of `alternate`, with a 95% interval from drawing their rounds again. */
export function figure (compute, ...results) {
  const values = Array.from({ length: DRAWS }, (_, i) => compute(...results.map((result) => redrawn.get(result)[i])))
  return { value: compute(...results), low: quantile(values, 0.025), high: quantile(values, 0.975) }
}

export const ratioOf = (ours, other, key = 'ms') => figure((a, b) => a[key] / b[key], ours, other)

/** The geometric mean of the ratios of several [ours, other]. */
export function meanRatio (pairs) {
  return figure((...all) => geometricMean(pairs.map((_, i) => all[2 * i].ms / all[2 * i + 1].ms)), ...pairs.flat())
}

export function table (headings, rows) {
  for (const row of [headings, headings.map(() => '---'), ...rows]) console.log(`| ${row.join(' | ')} |`)
  console.log()
}
