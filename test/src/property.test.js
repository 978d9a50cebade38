import assert from 'node:assert/strict'
import fc from 'fast-check'
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { settle } from '../support/app.js'
import { HOSTS, ticks } from '../support/hosts.js'

const rarely = fc.integer({ min: 0, max: 5 }).map((n) => n === 5)
const sometimes = fc.oneof(
  { arbitrary: fc.constant(false), weight: 12 },
  { arbitrary: fc.constant(true), weight: 8 },
  { arbitrary: fc.constant('throws'), weight: 1 }
)
const scenario = fc.record({
  concurrency: fc.integer({ min: 1, max: 4 }),
  closeAfter: fc.option(fc.nat(25), { freq: 2 }),
  nodes: fc.array(
    fc.record({
      deps: fc.array(fc.nat(), { maxLength: 3 }),
      /** A dependency that it takes through wait(). */
      waitsFor: fc.option(fc.nat(), { freq: 2 }),
      ticks: fc.nat(4),
      failures: fc.oneof(
        { arbitrary: fc.constant(0), weight: 8 },
        { arbitrary: fc.integer({ min: 1, max: 2 }), weight: 1 }
      ),
      attempts: fc.integer({ min: 1, max: 2 }),
      optional: rarely,
      deferred: rarely,
      obeysSignal: fc.boolean(),
      creates: sometimes,
      starts: sometimes,
      uninterruptible: rarely,
      /** How long the work takes that its init leaves to waitUntil. */
      workTicks: fc.option(fc.nat(12), { freq: 2 })
    }),
    { minLength: 1, maxLength: 12, size: 'max' }
  )
})

async function run (host, { concurrency, closeAfter, nodes }, adoption, seen) {
  const faults = []
  const expect = (condition, fault) => condition || faults.push(fault)
  const all = []
  /** The signals of the inits that run. One that was aborted has given up its slot. */
  const running = new Set()
  /** Uninterruptible inits and waitUntil work. */
  let unfinished = 0
  let going = false

  async function work (count) {
    unfinished++
    await ticks(count)
    unfinished--
  }

  for (const [i, node] of nodes.entries()) {
    const earlier = (n) => all[n % i]
    const deps = i === 0 ? [] : node.deps.map(earlier)
    const name = `n${i}`
    const me = { ...node, name, deps, used: [...deps], tries: 0, made: 0, produced: 0, started: 0, closed: 0 }

    function create () {
      if (node.creates === 'throws') throw new Error('planned')
      me.made++
      return me
    }
    async function start () {
      expect(++me.started === 1 && me.produced, `${name} started wrongly`)
      expect(!going && /starting|ready/.test(me.scope.state), `${name} started too late`)
      for (const each of gating) expect(each.produced || each.optional, `${name} started before ${each.name}'s init`)
      for (const dep of deps) expect(!owesStart(dep), `${name} started before ${dep.name}`)
      me.starting = true
      await ticks(node.ticks)
      me.starting = false
      if (node.starts === 'throws') throw new Error('planned')
    }

    me.component = defineComponent({
      name,
      dependsOn: Object.fromEntries(deps.map((dep) => [dep.name, dep.component])),
      optional: node.optional,
      deferred: node.deferred,
      interruptible: !node.uninterruptible,
      retry: { attempts: node.attempts, delay: 0 },
      create: node.creates ? create : undefined,
      start: node.starts ? start : undefined,
      async init ({ scope, attempt, signal, deps: values, value }) {
        me.scope = scope
        expect(attempt === ++me.tries && attempt <= node.attempts, `${name} ran attempt ${attempt} wrongly`)
        expect(!going && !scope.state.match(/failed|closed/), `${name} began after the end`)
        expect(value === (node.creates ? me : undefined), `${name} got a wrong value`)
        for (const dep of deps) {
          const lost = dep.optional && (!dep.produced || dep.starts === 'throws')
          expect(values[dep.name] === dep ? dep.produced : lost, `${name} began before ${dep.name}`)
        }
        if (node.uninterruptible) unfinished++
        if (node.workTicks !== null) scope.waitUntil(work(node.workTicks))
        if (i > 0 && node.waitsFor !== null) {
          const other = earlier(node.waitsFor)
          await scope.wait(other.component).then(() => me.used.push(other), () => {})
        }
        expect([...running.add(signal)].filter((each) => !each.aborted).length <= concurrency, 'the bound was broken')
        await ticks(node.ticks)
        running.delete(signal)
        if (node.uninterruptible) unfinished--
        expect(!node.uninterruptible || !signal.aborted, `${name} was interrupted`)
        if (node.obeysSignal) signal.throwIfAborted()
        if (attempt <= node.failures) throw new Error('planned')
        me.produced++
        if (node.creates) return 'ignored'
        me.made++
        me.signal = signal
        return me
      },
      drain: () => expect(!me.starting, `${name} was drained while it started`),
      async close (value) {
        expect(value === me, `${name} closed a wrong value`)
        expect(!me.starting && unfinished === 0, `${name} closed under work`)
        // What an aborted init returned was never handed out. The abort may come a microtask after its `return`.
        const open = (dep) => dep.signal?.aborted || !dep.closed
        for (const dep of me.used) expect(open(dep), `${dep.name} closed before ${name}`)
        await ticks(node.ticks % 2)
        for (const dep of me.used) expect(open(dep), `${dep.name} closed along with ${name}`)
        me.closed++
      }
    })
    all.push(me)
  }

  const gating = new Set(all.filter((each) => !each.deferred))
  for (const each of gating) for (const dep of each.deps) gating.add(dep)
  const required = [...gating].filter((each) => !each.optional)
  const owesStart = (each) => each.starts && each.produced && (!each.started || each.starting)
  const cannotInit = (each) => each.creates === 'throws' || each.failures >= each.attempts
  const startFails = required.some((each) => each.starts === 'throws')
  const expected = required.some(cannotInit) ? 'INIT_FAILED' : startFails ? 'START_FAILED' : 'ready'

  const boot = host(all.map((each) => each.component), { concurrency }, adoption)
  function close () {
    going = boot.begun()
    return boot.close()
  }
  const closing = closeAfter === null ? undefined : ticks(closeAfter).then(close)
  const outcome = await boot.booted().then(() => {
    for (const each of gating) {
      expect(each.produced || (each.optional && cannotInit(each)), `ready came before ${each.name}`)
      expect(!owesStart(each), `ready came before the start of ${each.name}`)
    }
    return 'ready'
  }, (error) => error.code.replace('FST_ASYNC_INIT_', ''))
  if (!closing) assert.equal(outcome, expected)
  seen.add(outcome)
  await (closing ?? close())
  await settle()
  for (const { name, made, closed } of all) {
    expect(made <= 1 && closed === made, `${name}: ${made} made, ${closed} closed`)
  }
  assert.deepEqual(faults, [])
}

/** How many ticks pass before the scope is sealed or adopted, and how many of the components it has by then. */
const adoption = fc.record({ after: fc.nat(15), early: fc.nat() })

for (const [name, host] of Object.entries(HOSTS)) {
  t.test(`random graphs, bounds, failures and abort times keep every promise in ${name}`, async (t) => {
    const seen = new Set()
    await fc.assert(
      fc.asyncProperty(scenario, adoption, (each, moment) => run(host, each, moment, seen)),
      { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 500) }
    )
    // A scope that has closed by then is refused.
    const refused = name.includes('adopts') ? ['CANNOT_ADOPT'] : []
    t.strictSame([...seen].sort(), [...refused, 'CLOSED', 'INIT_FAILED', 'START_FAILED', 'ready'],
      'the runs reach every outcome')
  })
}
