// Sets a figure beside its aim, and beside the figure in recorded.json. Only the second comparison can fail the run.
import { readFileSync, writeFileSync } from 'node:fs'

const FILE = new URL('../recorded.json', import.meta.url)
const recorded = JSON.parse(readFileSync(FILE, 'utf8'))
let suite = ''

/** A figure is recorded under this name and its own. */
export function beginSuite (name) {
  suite = name
}

/**
 * `figure` and `record` are each { value, low, high }, a result with its 95% interval. An interval shows the noise
 * within a run. `drift` is the noise between runs, as a share of the recorded value, or of the aim if that is larger.
 */
export function judge (figure, aim, record, { side = 'at most', drift = 0.1 } = {}) {
  const sign = side === 'at most' ? 1 : -1
  const ends = ({ low, high }) => [sign * low, sign * high].sort((a, b) => a - b)
  const [best, worst] = ends(figure)
  return {
    outcome: worst <= sign * aim ? 'met' : best > sign * aim ? 'missed' : 'cannot tell',
    regressed: record !== undefined && best > ends(record)[1] + drift * Math.max(Math.abs(record.value), aim)
  }
}

/** Prints the verdict. A bare number is a single measurement. With BENCH_RECORD=1, it becomes the recorded figure. */
export function target (what, result, aim, options = {}) {
  const figure = typeof result === 'number' ? { value: result, low: result, high: result } : result
  const key = `${suite}: ${what}`
  const record = recorded[key]
  const { outcome, regressed } = judge(figure, aim, record, options)
  const [value, low, high] = [figure.value, figure.low, figure.high].map((each) => Number(each.toFixed(3)))
  console.log([
    `${regressed ? 'REGRESSED, ' : ''}${outcome}: ${what}: ${value}${low < high ? ` (${low} to ${high})` : ''}`,
    `the aim is ${options.side ?? 'at most'} ${aim}`,
    record ? `recorded: ${record.value}` : 'none is recorded'
  ].join('; '))
  if (process.env.BENCH_RECORD) save(key, { value, low, high })
  else if (regressed) process.exitCode = 1
}

function save (key, figure) {
  recorded[key] = figure
  const lines = Object.keys(recorded).sort()
    .map((each) => `  ${JSON.stringify(each)}: ${JSON.stringify(recorded[each])}`)
  writeFileSync(FILE, `{\n${lines.join(',\n')}\n}\n`)
}
