// What happens between the failure of one of the app's plugins and the rejection of `ready()` and `listen()`.
import type { FastifyInstance } from 'fastify'
import { errors } from '../src/errors.js'
import { type Engine, lastErrors } from '../src/hosting.js'
import { listNames, messageOf, printable } from '../src/support/text.js'
import { beforeReadyRejects } from './private/fastify-ready.js'
import { warnUnsupported } from './private/unsupported.js'

const PLUGIN_TIMEOUTS = ['FST_ERR_PLUGIN_TIMEOUT', 'AVV_ERR_PLUGIN_EXEC_TIMEOUT']

/** Call it as loading ends. The rejection waits for an uninterruptible init, since its caller is likely to exit. */
export function handleLoadFailure (root: FastifyInstance, engine: Engine): void {
  const handled = beforeReadyRejects(root, (cause) => {
    // A plugin that goes on loading after the boot has failed stumbles on a created value that is closed by now.
    const { error } = engine
    if (error && cause !== error && engine.tasks.some((task) => task.spec.create)) {
      engine.reportTrouble(errors.loadFailed(printable(messageOf(cause)), { cause }))
      return engine.initialized.then(() => error, () => error)
    }
    explainTimeOut(cause, root, engine)
    if (!isUninterruptible(engine)) return undefined
    engine.fail(errors.loadFailed(printable(messageOf(cause)), { cause }))
    return engine.uninterrupted().then(() => cause)
  })
  if (handled || !isUninterruptible(engine)) return
  warnUnsupported(root, 'the promise of ready()', 'a plugin\'s failure rejects it under an uninterruptible init')
}

function isUninterruptible (engine: Engine): boolean {
  return engine.tasks.some((task) => task.uninterruptible)
}

/** Fastify suggests a forgotten `done`, also where the plugin was awaiting an inline component or `wait()`. */
function explainTimeOut (cause: unknown, root: FastifyInstance, engine: Engine): void {
  const error = Object(cause) as Error & { code?: string }
  if (!PLUGIN_TIMEOUTS.includes(error.code!)) return
  const plugin = /did not start in time: ('.*')\. You/s.exec(error.message)?.[1]
  const awaited = engine.tasks.filter((task) => task.awaited && task.spec.role.hasValue)
  if (!plugin || awaited.length === 0) return
  const message = `Plugin ${printable(plugin)} passed Fastify's pluginTimeout `
    + `of ${root.initialConfig.pluginTimeout} ms, with the init of ${listNames(awaited)} still being waited for`
    + `${lastErrors(awaited)}. If the plugin awaits it, register the component ahead of that plugin with "inline", `
    + 'give it a "create", or raise pluginTimeout'
  error.stack = error.stack?.replace(error.message, () => message)
  error.message = message
}
