// Real processes shut down under requests that are held in a random phase, by work that ends, is dead or is stuck.
import fc from 'fast-check'
import t from 'tap'
import { node } from '../../support/process.js'

const PHASES = [
  'onRequest', 'preParsing', 'parser', 'validator', 'preValidation', 'preHandler', 'handler', 'after the reply',
  'preSerialization', 'onSend', 'onResponse'
]
const isAnswered = ({ phase }) => phase === 'after the reply' || phase === 'onResponse'

const weighted = (weights) =>
  fc.oneof(...Object.entries(weights).map(([value, weight]) => ({ arbitrary: fc.constant(value), weight })))
const request = fc.record({
  phase: fc.constantFrom(...PHASES),
  // A dead promise can no longer settle. A stuck one could, for all that the process knows.
  story: weighted({
    'ends, stays': 12,
    'ends, leaves': 24,
    'dead, leaves': 24,
    'dead, left long ago': 6,
    'stuck, left long ago': 12,
    'dead, stays': 1,
    'stuck, leaves': 1,
    'stuck, stays': 1
  }),
  callback: fc.boolean(),
  ms: fc.nat(150)
}).map(({ story, callback, ...rest }) => {
  const [fate, client] = story.split(', ')
  return { ...rest, fate, client, callback: callback && fate === 'ends' }
})
const scenario = fc.record({
  requests: fc.array(request, { minLength: 2, maxLength: 10, size: 'max' }),
  // After a failed `start`, both the rollback and the shutdown wait for the handlers.
  cause: weighted({ signal: 3, 'a failed start': 1, 'a failed start and a signal': 1 })
})

const { SEED = 1, RUNS = 14 } = process.env
const scenarios = fc.sample(scenario, { seed: Number(SEED), numRuns: Number(RUNS), unbiased: true })
const codes = new Set()
t.jobs = 3
t.setTimeout(Math.max(RUNS * 5000, 180_000))

await Promise.all(scenarios.map(({ requests, cause }, run) => t.test(`run ${run}, after ${cause}`, async (t) => {
  const startFails = cause.includes('start')
  const abandons = requests.some(({ fate, client }) => fate === 'stuck' && client !== 'left long ago')
  const cuts = requests.some((each) => each.fate !== 'ends' && each.client === 'stays' && !isAnswered(each))
  const stale = requests.some(({ fate, client }) => fate === 'stuck' && client === 'left long ago')
  const input = { requests, startFails, signal: cause.includes('signal'), timeout: abandons || cuts ? 4500 : 60_000 }
  const { code, stdout, stderr } = await node(t, ['test/fixtures/leaving-clients.js', JSON.stringify(input)]).exited
  const lines = stdout.trim().split('\n')
  const beforeClosing = lines.slice(0, lines.indexOf('closed consumer'))
  const count = (pattern) => stderr.split('\n').filter((line) => pattern.test(line)).length
  codes.add(code)

  t.strictSame({
    code,
    closed: lines.filter((line) => line.startsWith('closed')).sort(),
    afterClosing: lines.slice(beforeClosing.length).filter((line) => /^(worked|handler)/.test(line)),
    lost: requests.flatMap(({ fate, client }, i) => [
      ...fate === 'ends' && !beforeClosing.includes(`worked ${i}`) ? [`work ${i}`] : [],
      ...fate === 'ends' && client === 'stays' && !lines.includes(`answered ${i}`) ? [`answer ${i}`] : []
    ]),
    warnings: [/^Abandoning/, /^Cutting/, /^Not waiting/, /^No longer|^Shutdown did not/].map(count)
  }, {
    code: Number(startFails || abandons),
    closed: ['closed app', 'closed consumer', 'closed db'],
    afterClosing: [],
    lost: [],
    warnings: [abandons, cuts, stale, false].map(Number)
  }, 'it ends as documented', { input, stdout, stderr })
})))

t.test('the runs reach every phase, and both codes', async (t) => {
  const left = scenarios.flatMap(({ requests }) => requests).filter(({ client }) => client === 'leaves')
  t.strictSame(new Set(left.map(({ phase }) => phase)), new Set(PHASES))
  t.strictSame([...codes].sort(), [0, 1])
})
