// Runs one generated scenario of refreshes, loops and clean-ups, and lists each promise that it sees broken.
import { defineComponent } from 'fastify-async-init'
import { ticks } from '../../support/hosts.js'

const ABORTED = Symbol('aborted')
const aborted = (signal) => new Promise((resolve) => {
  if (signal.aborted) resolve(ABORTED)
  signal.addEventListener('abort', () => resolve(ABORTED))
})

export class World {
  faults = []
  /** What has happened at least once, so that the test can tell that its scenarios reach it. */
  seen = new Set()
  /** The values, and what inits have given to onClose. */
  #things = []
  #nodes = []
  #scope

  constructor (nodes) {
    for (const node of nodes) this.#nodes.push(this.#define(node))
    this.components = this.#nodes.map((me) => me.component)
  }

  expect (condition, fault) {
    if (!condition) this.faults.push(fault)
  }

  /** Refreshes at the given moments, and looks at the values at every tick, until the scope begins to drain. */
  async live (refreshes, stop, stopAfter) {
    const scope = this.#scope
    const calls = refreshes.map(async ({ at, node, grace }) => {
      await ticks(at)
      const outcome = await scope.refresh(this.components[node % this.components.length], { grace })
        .then(() => 'refreshed', (error) => error.code.replace('FST_ASYNC_INIT_', ''))
      this.seen.add(outcome)
    })
    for (let tick = 0; tick < stopAfter; tick++) {
      this.#look()
      await (tick % 8 === 7 ? new Promise((resolve) => setTimeout(resolve, 1)) : ticks(1))
    }
    const stopped = stop()
    while (scope.state !== 'closed') {
      this.#look()
      await ticks(1)
    }
    await Promise.all([stopped, ...calls])
  }

  /** Call it when the scope has closed. */
  audit () {
    for (const { label, closed, looping } of this.#things) {
      this.expect(closed === 1, `${label} was closed ${closed} times`)
      this.expect(!looping, `the loop of ${label} still runs`)
    }
  }

  #thing (label, fields) {
    const thing = { label: `${label}#${this.#things.length}`, closed: 0, ...fields }
    this.#things.push(thing)
    return thing
  }

  /** What a request would see now. */
  #look () {
    const { peek } = this.#scope
    for (const me of this.#nodes) {
      const value = peek(me.component)
      if (!value) continue
      this.expect(value.initialized && !value.closed, `${value.label} was handed out uninitialized or closed`)
      if (!me.follows) continue
      for (const [other, used] of value.used) {
        const serving = peek(other.component)
        this.expect(!serving || serving === used, `${value.label} serves with ${used.label}, beside ${serving?.label}`)
      }
    }
  }

  #define (node) {
    const i = this.#nodes.length
    const earlier = (n) => this.#nodes[n % i]
    const me = { ...node, name: `n${i}`, runs: 0, deps: i === 0 ? [] : node.deps.map(earlier) }
    me.waitsFor = i > 0 && node.waitsFor !== null ? earlier(node.waitsFor) : undefined
    // Each of the others may outlive a value that it was initialized with.
    me.follows = node.kind === 'plain'
    me.component = defineComponent({
      name: me.name,
      dependsOn: Object.fromEntries(me.deps.map((dep) => [dep.name, dep.component])),
      optional: node.optional,
      deferred: node.deferred,
      interruptible: node.kind !== 'migration',
      retry: { attempts: node.attempts, delay: 0 },
      create: node.kind === 'created' ? () => this.#thing(me.name) : undefined,
      init: (context) => this.#init(me, context),
      start: (value) => this.#start(me, value),
      loop: node.loop ? (value, context) => this.#loop(me, value, context) : undefined,
      drain: async (value) => {
        this.expect(!value.closed && !value.starting, `${value.label} was drained while closed or starting`)
        await ticks(node.ticks % 3)
        value.active = false
      },
      close: (value) => this.#close(me, value)
    })
    return me
  }

  async #init (me, { scope, deps, value, signal, onClose }) {
    this.#scope = scope
    const plan = me.outcomes[me.runs++ % me.outcomes.length]
    const used = new Map(me.deps.filter((dep) => deps[dep.name]).map((dep) => [dep, deps[dep.name]]))
    const acquire = () => {
      const resource = this.#thing(`a resource of ${me.name}`)
      onClose(async () => {
        await ticks(me.ticks % 2)
        resource.closed++
      })
      return resource
    }
    const resources = [acquire()]
    const other = me.waitsFor && await scope.wait(me.waitsFor.component).catch(() => {})
    if (other && !signal.aborted) used.set(me.waitsFor, other)
    await ticks(me.ticks)
    for (const each of used.values()) {
      this.expect(each.initialized, `${me.name} got ${each.label} uninitialized`)
      this.expect(!each.closed || signal.aborted, `${me.name} ran its init on ${each.label}, which is closed`)
    }
    resources.push(acquire())
    if (signal.reason?.code === 'FST_ASYNC_INIT_SUPERSEDED') this.seen.add('SUPERSEDED')
    if (me.obeysSignal) signal.throwIfAborted()
    // A required component's first init succeeds, so that the boot does.
    if (plan === 'throws' && (me.runs > 1 || me.optional)) throw new Error('planned')
    const result = value ?? ((me.kind === 'same' && scope.peek(me.component)) || this.#thing(me.name))
    return Object.assign(result, { initialized: true, used, resources, signal })
  }

  async #start (me, value) {
    this.expect(!value.closed && value.initialized, `${value.label} was started uninitialized or closed`)
    this.expect(!me.started?.active && !me.started?.looping, `${value.label} started before the old one had drained`)
    if (me.started) this.seen.add('restarted')
    me.started = Object.assign(value, { starting: true, active: true })
    await ticks(me.ticks % 2)
    value.starting = false
  }

  async #loop (me, value, { deps, scope, signal }) {
    value.looping = true
    try {
      if (await Promise.race([aborted(signal), scope.wait()]) === ABORTED) return
      if (me.loop === 'refreshes' && !me.refreshed) {
        me.refreshed = true
        await scope.refresh(me.component, { grace: 0 }).catch(() => {})
      }
      if (me.loop === 'dies' && me.optional && await Promise.race([aborted(signal), ticks(6)]) !== ABORTED) {
        return void this.seen.add('died')
      }
      await aborted(signal)
      await ticks(me.ticks)
      for (const dep of me.deps) this.expect(!deps[dep.name]?.closed, `the loop of ${value.label} saw a closed value`)
      this.expect(!value.closed, `${value.label} closed under its loop`)
      signal.throwIfAborted()
    } finally {
      value.looping = false
    }
  }

  async #close (me, value) {
    if (this.#scope?.state === 'ready') this.seen.add('closed while serving')
    this.expect(!value.looping && !value.starting, `${value.label} closed under work`)
    await ticks(me.ticks % 2)
    // What an aborted init returns comes late, and may outlive what it had used.
    if (me.follows && !value.signal.aborted) {
      for (const each of [...value.used.values(), ...value.resources]) {
        this.expect(!each.closed, `${each.label} closed before ${value.label}`)
      }
    }
    value.closed++
  }
}
