// The public `defineComponent` and `AsyncInit`: the engine's, with Fastify's field `decorate` added.
import { definers } from '../src/hosting.js'
import type { DefineComponent, MarkClass } from '../src/index.js'
import { is } from '../src/support/validate.js'
import { pluginFor } from './components.js'

const defined = definers({ decorate: is.boolean }, pluginFor)

/**
 * Defines a component: a named value with an async `init`, which starts as soon as its dependencies are ready.
 * @example
 * const db = defineComponent({ name: 'db', init: () => connect(url), close: (client) => client.end() })
 */
const define: DefineComponent = defined.defineComponent

/**
 * Marks a class as a component. Its value is an instance, once that instance's `init` has finished. `AsyncInit(false)`
 * means `{ inline: true }`.
 * @example
 * class Orders {
 *   async init ({ deps }: InitContext<{ db: Pool }>) { await deps.db.query('select 1') }
 * }
 * // Or write the same call as a decorator, above the class.
 * const orders = AsyncInit({ dependsOn: { db } })(Orders)
 */
const markClass: MarkClass = defined.AsyncInit

// Renamed on export. Constants with the public names would clash with the functions in the bundle, and stack traces
// would say defineComponent2.
export { define as defineComponent, markClass as AsyncInit }
