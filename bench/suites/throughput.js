import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { findProgram } from '../../scripts/servers.js'
import { alternate, quantile, run, samplePath, table, target } from '../support/measure.js'

async function measure (name) {
  const server = spawn(process.execPath, [samplePath('server'), JSON.stringify(name)], { stdio: ['ignore', 'pipe', 'inherit'] })
  try {
    const url = String((await once(server.stdout, 'data'))[0]).trim()
    const wrk = (seconds) => run(findProgram('wrk', 'wrk'), ['-t1', '-c32', `-d${seconds}s`, url])
    await wrk(1)
    const { stdout } = await wrk(3)
    assert.doesNotMatch(stdout, /Non-2xx|Socket errors/)
    return { rate: Number(stdout.match(/Requests\/sec:\s+([\d.]+)/)[1]) }
  } finally {
    server.kill()
    await once(server, 'exit')
  }
}

export default async function throughput () {
  const names = ['bare Fastify', 'bare Fastify again', 'ours', 'ours, route in a group']
  const results = await alternate(20, names, measure)
  const ratio = (name) => results[name].rate / results['bare Fastify'].rate
  const middleHalf = (name) => [0.25, 0.75].map((share) => quantile(results[name].samples.map((each) => each.rate), share).toFixed(0)).join(' to ')
  table(['', 'requests a second', 'middle half of the samples', '× bare'], names.map((name) => [name, results[name].rate.toFixed(0), middleHalf(name), ratio(name).toFixed(3)]))
  const noise = Math.abs(ratio('bare Fastify again') - 1)
  target(`ours against bare, plus the ${noise.toFixed(3)} by which bare differs from itself,`, ratio('ours') + noise, 0.99, 'at least')
}
