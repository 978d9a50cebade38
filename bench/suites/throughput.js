// The servers run at the same time on one core, and wrk on another, so whatever slows the machine slows all alike.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { findProgram } from '../../scripts/servers.js'
import { median, medianInterval, run, samplePath, table, target } from '../support/measure.js'

const NAMES = ['bare Fastify', 'bare Fastify again', 'ours', 'ours, with shutdown', 'ours, route in a group']
// One process differs from the next by some 3%, so telling 1% apart takes many rounds.
const ROUNDS = 60
const SERVER = ['--import', import.meta.resolve('../support/steady-ticks.js'), samplePath('server')]
const taskset = findProgram('taskset', 'util-linux')

async function rateOf (url, seconds) {
  const { stdout } = await run(taskset, ['-c', '1', findProgram('wrk', 'wrk'), '-t1', '-c32', `-d${seconds}s`, url])
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/)
  return Number(stdout.match(/Requests\/sec:\s+([\d.]+)/)[1])
}

async function round (names) {
  const servers = names.map((name) =>
    spawn(taskset, ['-c', '0', process.execPath, ...SERVER, JSON.stringify(name)], {
      stdio: ['ignore', 'pipe', 'inherit']
    })
  )
  try {
    const urls = await Promise.all(servers.map(async (server) => String((await once(server.stdout, 'data'))[0]).trim()))
    const load = (seconds) => Promise.all(urls.map((url) => rateOf(url, seconds)))
    await load(7)
    return Object.fromEntries((await load(3)).map((rate, i) => [names[i], rate]))
  } finally {
    await Promise.all(servers.map((server) => server.kill('SIGKILL') && once(server, 'exit')))
  }
}

export default async function throughput () {
  const rounds = []
  for (let i = 0; i < ROUNDS; i++) rounds.push(await round(NAMES.map((_, j) => NAMES[(i + j) % NAMES.length])))
  // The second bare server is the control. The others are set against both, which halves the baseline's variance.
  const [first, second] = NAMES
  const ratios = (name) =>
    rounds.map((rates) => rates[name] / (name === second ? rates[first] : (rates[first] + rates[second]) / 2))
  table(
    ['', 'requests a second', '× bare', '95% interval'],
    NAMES.slice(1).map((name) => [
      name,
      median(rounds.map((rates) => rates[name])).toFixed(0),
      median(ratios(name)).toFixed(3),
      medianInterval(ratios(name))
        .map((end) => end.toFixed(3))
        .join(' to ')
    ])
  )
  const noise = Math.abs(median(ratios(second)) - 1)
  for (const name of ['ours', 'ours, with shutdown']) {
    target(
      `"${name}" against bare, plus the ${noise.toFixed(3)} by which bare differs from itself,`,
      median(ratios(name)) + noise,
      0.99,
      'at least'
    )
  }
}
