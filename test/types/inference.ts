import Fastify, { type FastifyBaseLogger, type FastifyInstance, type FastifyPluginAsync } from 'fastify'
import asyncInit, {
  AsyncInit,
  createScope,
  defineComponent,
  type Health,
  type InitContext,
  parallel,
  renderReport,
  type Report,
  type Scope,
  type ValueOf
} from 'fastify-async-init'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
/** Compiles only when the value has exactly the expected type, so `any` does not pass. */
declare function is<Expected> (): <Actual>(
  value: Actual,
  ...mismatch: Same<Actual, Expected> extends true ? [] : [never]
) => void

interface Pool { size: number, query: (sql: string) => string[] }
declare const connect: () => Promise<Pool>
const app = Fastify()

const db = defineComponent({
  name: 'db',
  init: connect,
  close: (pool) => is<Pool>()(pool),
  check: (pool, { signal }) => pool.size > 0 && !signal.aborted
})
const cache = defineComponent({ name: 'cache', init: () => new Map<string, number>(), optional: true })
const search = defineComponent({
  name: 'search',
  dependsOn: { db, cache },
  async init ({ deps, app, log, signal, runInThread }) {
    is<Pool>()(deps.db)
    is<Map<string, number> | undefined>()(deps.cache)
    is<FastifyInstance>()(app)
    is<FastifyBaseLogger>()(log)
    is<AbortSignal>()(signal)
    // @ts-expect-error it is not a dependency
    void deps.redis
    return runInThread<number[]>('file:///index.js')
  }
})

@AsyncInit({ dependsOn: { db } })
class Orders {
  count = 0
  init ({ deps }: InitContext<{ db: Pool }>) { this.count = deps.db.size }
}
const Maybe = AsyncInit({ optional: true })(class { init () {} })

declare const makePool: () => Pool
const created = defineComponent({
  name: 'created',
  dependsOn: { cache },
  create ({ app, log }) {
    is<FastifyInstance>()(app)
    is<FastifyBaseLogger>()(log)
    return makePool()
  },
  async init ({ value, deps }) {
    is<Pool>()(value)
    is<Map<string, number> | undefined>()(deps.cache)
    return 'ignored'
  },
  start: (pool) => is<Pool>()(pool),
  check: (pool) => pool.size > 0,
  checks: { atStart: true, affectsReadiness: false },
  retry: { when: (error) => error.code === 'ECONNREFUSED' },
  interruptible: false
})
is<Pool>()(app.asyncInit.get(created))
is<Pool | undefined>()(app.asyncInit.get(defineComponent({ name: 'a', create: makePool, optional: true })))
is<Health>()(app.asyncInit.health())
is<AbortSignal>()(app.asyncInit.signal)
app.asyncInit.waitUntil(connect())

@AsyncInit({ start: (consumer: Consumer) => consumer.run(), checks: { atStart: true }, interruptible: false })
class Consumer {
  init () {}
  run () {}
}

app.register(asyncInit, {
  components: [search, Orders, Consumer],
  warmUp: (_app, { signal }) => is<AbortSignal>()(signal),
  hold: 'requests',
  probes: { port: 0, live: false, body: (health) => is<Health>()(health) },
  pressure: { maxEventLoopDelay: 1 }
})
app.register(db)
app.register(asyncInit, { scope: createScope({ logger: app.log }), start: false, afterClose () {} })
is<Promise<Pool>>()(app.asyncInit.run((scope: Scope) => scope.wait(db)))
is<number[]>()(app.asyncInit.get(search))
is<Orders>()(app.asyncInit.get(Orders))
is<InstanceType<typeof Maybe> | undefined>()(app.asyncInit.get(Maybe))
is<Promise<Pool>>()(app.asyncInit.wait(db))
is<Promise<void>>()(app.asyncInit.wait())
is<Promise<string[]>>()(app.asyncInit.proxy(db).query('select 1'))
is<Report>()(app.asyncInit.report())
is<string>()(renderReport(app.asyncInit.report(), 'trace'))
is<Pool>()({} as ValueOf<typeof db>)

declare const plugin: FastifyPluginAsync<{ dir: string }>
app.register(parallel(plugin), { dir: '.' })
app.register(parallel(async (app) => void app.register(db)))

// @ts-expect-error the helper itself can fail
is<string>()(app.asyncInit.get(db))
// @ts-expect-error an optional value may be absent
app.asyncInit.get(cache).clear()
// @ts-expect-error a name is not a component
app.asyncInit.get('db')
// @ts-expect-error a proxy has only methods
void app.asyncInit.proxy(db).size
// @ts-expect-error dependencies are references
defineComponent({ name: 'a', dependsOn: { db: 'db' }, init: () => 1 })
// @ts-expect-error the field is misspelt
defineComponent({ name: 'a', init: () => 1, timeOut: 5 })
// @ts-expect-error close takes the value
defineComponent({ name: 'a', init: connect, close: (text: string) => text })
// @ts-expect-error only create gives an init a value
defineComponent({ name: 'a', init: ({ value }) => value })
// @ts-expect-error it needs an init or a create
defineComponent({ name: 'a' })
// @ts-expect-error a class makes its own value
AsyncInit({ create: makePool })
// @ts-expect-error it takes the promise, not a function
app.asyncInit.waitUntil(connect)
// @ts-expect-error there is no such hold
app.register(asyncInit, { hold: 'ready' })
// @ts-expect-error a group keeps its plugin's options
app.register(parallel(plugin), { dir: 5 })
// @ts-expect-error there is no such format
renderReport(app.asyncInit.report(), 'pdf')
// @ts-expect-error the class has no init
AsyncInit()(class { start () {} })
class Needy {
  init ({ deps }: InitContext<{ db: Pool }>) {
    return deps
  }
}
// @ts-expect-error its init wants a dependency that is not declared
AsyncInit()(Needy)
