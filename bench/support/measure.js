import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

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
/** A 95% confidence interval of the median, from the order of the values alone. */
export const medianInterval = (values) =>
  [-1, 1].map((side) => quantile(values, 0.5 + (side * 0.98) / Math.sqrt(values.length)))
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
  return Object.fromEntries(names.map((name) => [name, medians(samples[name])]))
}

export function table (headings, rows) {
  for (const row of [headings, headings.map(() => '---'), ...rows]) console.log(`| ${row.join(' | ')} |`)
  console.log()
}

/** Prints a figure beside its target. A miss makes the run exit non-zero. */
export function target (what, value, limit, side = 'at most') {
  const met = side === 'at most' ? value <= limit : value >= limit
  console.log(`${met ? 'met' : 'MISSED'}: ${what} is ${value.toFixed(3)}; the target is ${side} ${limit}`)
  if (!met) process.exitCode = 1
}
