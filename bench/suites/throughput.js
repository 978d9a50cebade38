// The servers run at the same time on one core, and wrk on another, so whatever slows the machine slows all alike.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { findProgram } from '../../scripts/servers.js'
import { median, medianFigure, run, samplePath, table } from '../support/measure.js'
import { chosenNodes, JUDGED_NODE } from '../support/nodes.js'
import { target } from '../support/verdict.js'

const NAMES = ['bare Fastify', 'bare Fastify again', 'ours', 'ours, with shutdown', 'ours, route in a group']
// One process differs from the next by some 3%, so telling 1% apart takes many rounds.
const ROUNDS = Number(process.env.BENCH_LOAD_ROUNDS ?? 60)
const AIMS = { ours: 0.99, 'ours, with shutdown': 0.99 }
const SERVER = ['--import', import.meta.resolve('../support/steady-ticks.js'), samplePath('server')]
const taskset = findProgram('taskset', 'util-linux')

async function rateOf (url, seconds) {
  const { stdout } = await run(taskset, ['-c', '1', findProgram('wrk', 'wrk'), '-t1', '-c32', `-d${seconds}s`, url])
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/)
  return Number(stdout.match(/Requests\/sec:\s+([\d.]+)/)[1])
}

async function round (node, names) {
  const servers = names.map((name) =>
    spawn(taskset, ['-c', '0', node, ...SERVER, JSON.stringify(name)], {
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

async function measure ({ node, version, major }) {
  const rounds = []
  for (let i = 0; i < ROUNDS; i++) rounds.push(await round(node, NAMES.map((_, j) => NAMES[(i + j) % NAMES.length])))
  // The second bare server is the control. The others are set against both, which halves the baseline's variance.
  const [first, second] = NAMES
  const ratios = (name) =>
    rounds.map((rates) => rates[name] / (name === second ? rates[first] : (rates[first] + rates[second]) / 2))
  table([`Node ${version}`, 'requests a second', '× bare', '95% interval'], NAMES.slice(1).map((name) => {
    const { value, low, high } = medianFigure(ratios(name))
    const rate = median(rounds.map((rates) => rates[name]))
    return [name, rate.toFixed(0), value.toFixed(3), `${low.toFixed(3)} to ${high.toFixed(3)}`]
  }))
  for (const [name, aim] of major === JUDGED_NODE ? Object.entries(AIMS) : []) {
    target(`"${name}" against bare`, medianFigure(ratios(name)), aim, { side: 'at least', drift: 0.01 })
  }
}

export default async function throughput () {
  for (const node of chosenNodes()) await measure(node)
}
