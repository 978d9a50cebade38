// What happens between the failure of one of the app's plugins and the rejection of `ready()` and `listen()`.
import type { FastifyInstance } from 'fastify'
import { type CodedError, errors } from '../src/errors.js'
import { type Engine, lastErrors, ROLLBACK_MS } from '../src/hosting.js'
import { endsWithin } from '../src/support/promises.js'
import { listNames, messageOf, printable } from '../src/support/text.js'
import { beforeReadyRejects } from './private/fastify-ready.js'
import { warnUnsupported } from './private/unsupported.js'

const PLUGIN_TIMEOUTS = ['FST_ERR_PLUGIN_TIMEOUT', 'AVV_ERR_PLUGIN_EXEC_TIMEOUT']

interface FailingApp {
  readonly root: FastifyInstance
  readonly engine: Engine
  readonly closesBeforeRejecting: boolean
  readonly closingUnseen: boolean
}

/**
 * Call it as loading ends. Whoever gets the rejection is likely to exit, so it waits for an uninterruptible init, and
 * for `afterClose`.
 */
export function handleLoadFailure (app: FailingApp): void {
  const { root, engine } = app
  const handled = beforeReadyRejects(root, (cause) => {
    const error = errorFor(cause, root, engine)
    // A close() that is not ours is waiting for this rejection.
    return app.closesBeforeRejecting && !app.closingUnseen ? closeFirst(error ?? cause, root, engine) : error
  })
  if (handled || !isUninterruptible(engine)) return
  warnUnsupported(root, 'the promise of ready()', 'a plugin\'s failure rejects it under an uninterruptible init')
}

/** The promise of the error to reject with, or nothing if `cause` may be rejected with at once. */
function errorFor (cause: unknown, root: FastifyInstance, engine: Engine): Promise<unknown> | undefined {
  // A plugin that goes on loading after the boot has failed stumbles on a created value that is closed by now.
  const { error } = engine
  if (error && cause !== error && engine.tasks.some((task) => task.spec.create)) {
    engine.reportTrouble(loadFailed(cause))
    return engine.initialized.then(() => error, () => error)
  }
  explainTimeOut(cause, root, engine)
  if (!isUninterruptible(engine)) return undefined
  engine.fail(loadFailed(cause))
  return engine.uninterrupted().then(() => cause)
}

/** `afterClose` follows the app's `onClose` hooks, which only `close()` runs. Its promise waits for ready()'s. */
async function closeFirst (outcome: unknown, root: FastifyInstance, engine: Engine): Promise<unknown> {
  const error = await outcome
  engine.fail(loadFailed(error))
  await endsWithin(ROLLBACK_MS, new Promise<void>((resolve) => root.close(() => resolve())))
  return error
}

export function loadFailed (cause: unknown): CodedError {
  return errors.loadFailed(printable(messageOf(cause)), { cause })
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
