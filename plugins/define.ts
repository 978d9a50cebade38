import { definers } from '../src/hosting.js'
import type { DefineComponent, MarkClass } from '../src/index.js'
import { is } from '../src/support/validate.js'
import { pluginFor } from './components.js'

const defined = definers({ decorate: is.boolean }, pluginFor)

const define: DefineComponent = defined.defineComponent

/**
 * Marks a class as a component whose value is an instance, once its `init` has finished.
 * `AsyncInit(false)` means `{ inline: true }`.
 */
const markClass: MarkClass = defined.AsyncInit

// With constants of these names, the bundler would rename the functions, and stack traces would say defineComponent2.
export { define as defineComponent, markClass as AsyncInit }
