// `parallel()`: a group runs plugins concurrently. The result is the app that serial loading gives, or a failed boot.
//
// The terms of this folder:
// - The body is the plugin that parallel() wraps. A member is a plugin that the body registers, and its seat is its
//   registration. The roster lists the members. A join point is an `await` or an `after` in the body: no later member
//   starts before it.
// - A member's turn is the moment at which Fastify would have loaded it. An early member starts before that. If it
//   still runs on its turn, Fastify is parked: it loads nothing until the member ends or awaits its instance.
// - An early member is given a stand-in for the Fastify instance. The stand-in records the member's calls, and its
//   reads with their answers, in a journal. On the turn the journal is replayed on the real instance: calls are made,
//   and reads are asked again. A different answer fails the boot with EARLY_READ.
// - A registering method adds something to the app, as `addHook`, `decorate` and `get` do.
// - Early answers come from the forecast, a guess at what earlier members will have done by then. It is made of
//   effects, such as "adds the decorator db". A wrong guess fails the boot on the replay.
// - Taps are accessors on the real instance, which send an early member that closed over it to its stand-in.
// - The actor is the early member in whose async context the current code runs.
// - A namespace is an empty collection that several members would each add as a decorator, and so share.
import type {
  FastifyInstance, FastifyPluginAsync, FastifyPluginCallback, FastifyPluginOptions, FastifyTypeProvider,
  FastifyTypeProviderDefault, RawServerBase, RawServerDefault
} from 'fastify'
import { errors } from '../../src/errors.js'
import { countGroup } from '../../src/hosting.js'
import { ignore } from '../../src/support/promises.js'
import { meansOff, quote } from '../../src/support/text.js'
import { describe } from '../../src/support/validate.js'
import { findLifecycle } from '../lifecycle.js'
import { afterLoading } from '../private/avvio.js'
import { lendLogOptions, loadedPluginNames, type LogOptions } from '../private/fastify.js'
import {
  callPlugin, disguise, isEncapsulated, isPlugin, kBody, kSkipOverride, metaOf, nameOf, type Plugin, unwrap
} from '../private/plugin-shape.js'
import { type GroupDefinition, keepsContext, Registrations } from './registrations.js'
import { Roster } from './roster.js'
import { type ParallelOptions, readSelection } from './selection.js'
import { StandIn, standIns } from './stand-in.js'
import { Taps } from './taps.js'

/** Wraps a plugin, so that the plugins it registers start concurrently and are applied in order. */
export function parallel<
  Options extends FastifyPluginOptions = Record<never, never>,
  Server extends RawServerBase = RawServerDefault,
  Provider extends FastifyTypeProvider = FastifyTypeProviderDefault
> (
  // An async plugin fits this type too. A union of the two would leave an inline function's parameters untyped.
  plugin: FastifyPluginCallback<Options, Server, Provider>,
  options?: ParallelOptions
): FastifyPluginAsync<Options, Server, Provider>
export function parallel (plugin: unknown, ...more: unknown[]): unknown {
  const subject = 'The argument of parallel()'
  if (more.length > 1 || typeof more[0] === 'function') {
    throw errors.invalid(subject, 'one plugin that registers the members', `${more.length + 1} arguments`)
  }
  const given = unwrap(plugin)
  if (!isPlugin(given)) throw errors.invalid(subject, 'a plugin, either async or with a callback', describe(given))
  const wrapped = given[kBody] as GroupDefinition | undefined
  if (wrapped && more[0] === undefined) return given

  const body = wrapped?.body ?? given
  const definition: GroupDefinition = { body, selection: readSelection(more[0]) }
  const group = disguise(async (app: FastifyInstance, options: LogOptions): Promise<void> => {
    const loadIn = (real: FastifyInstance): Promise<void> => load(real, definition, options)
    if (standIns.has(app)) {
      // An early member has called this function itself, and a group needs the real instance.
      await app.register(Object.assign(loadIn, { [kSkipOverride]: true }))
    } else if (keepsContext(body, options)) {
      // This wrapper is no plugin of the app's, so `pluginName` should not list it.
      loadedPluginNames(app).pop()
      void app.register(disguise(loadIn, body), options as object)
    } else {
      await loadIn(app)
    }
  }, body)
  return Object.assign(group, { [kBody]: definition, [kSkipOverride]: metaOf(body).encapsulate !== true })
}

async function load (app: FastifyInstance, { body, selection }: GroupDefinition, options: LogOptions): Promise<void> {
  const lifecycle = findLifecycle(app)
  if (!lifecycle) throw errors.missingPlugin('parallel()')
  const restoreLog = keepsContext(body, options) ? ignore : applyLogOptions(app, body, options)
  if (meansOff(process.env.ASYNC_INIT_PARALLEL)) return loadInSeries(app, body, options, restoreLog)
  countGroup()
  const taps = Taps.of(lifecycle)
  const { groups } = taps
  const roster = new Roster(lifecycle, groups.instances, app)
  taps.attach(roster)
  const standIn: StandIn = new StandIn(groups, { base: app, real: app }, {
    intercept: (method, args) => registrations.intercept(method, args),
    sync () {
      const loaded = Promise.resolve(app.after())
      registrations.pause(loaded)
      return loaded
    }
  })
  const registrations = new Registrations(groups, roster, selection, standIn)
  try {
    await callPlugin(body, standIn.instance, options)
    registrations.end()
  } finally {
    afterLoading(app, (error, done) => {
      taps.detach(roster)
      restoreLog()
      done(error)
    })
  }
}

/**
 * Loads a group under ASYNC_INIT_PARALLEL=off. The body still gets no context of its own, which would keep its hooks
 * from the routes around it.
 */
async function loadInSeries (app: FastifyInstance, body: Plugin, options: unknown, loaded: () => void): Promise<void> {
  try {
    await callPlugin(body, app, options)
  } finally {
    afterLoading(app, (error, done) => {
      loaded()
      done(error)
    })
  }
}

/**
 * Applies a group's `logLevel` and `logSerializers`. A group has no context of its own to carry them, so the
 * surrounding context has them while the group loads. Returns a function that restores that context.
 */
function applyLogOptions (app: FastifyInstance, body: Plugin, options: LogOptions): () => void {
  if (!(options.logLevel || options.logSerializers) || metaOf(body).encapsulate === true) return ignore
  if (!isEncapsulated(body)) {
    app.log.warn(`Fastify does not apply logLevel or logSerializers to ${quote(nameOf(body))}, which uses `
      + 'fastify-plugin. Register the group inside a plugin that has those options')
    return ignore
  }
  const restore = lendLogOptions(app, options)
  if (restore) return restore
  throw errors.invalid('A group with "logLevel" or "logSerializers"', 'registered with a "prefix"', 'without one')
}
