// Handles the failure of one of the app's plugins, in the moment before `ready()` and `listen()` reject.
import type { FastifyInstance } from 'fastify'
import { loadFailed } from '../src/errors.js'
import { type Engine, lastErrors, ROLLBACK_MS } from '../src/hosting.js'
import { endsWithin } from '../src/support/promises.js'
import { listNames, printable } from '../src/support/text.js'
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
 * Call it as loading ends. It delays the rejection of `ready()` until an uninterruptible init and `afterClose` have
 * ended, since whoever gets the rejection is likely to exit.
 */
export function handleLoadFailure (app: FailingApp): void {
  const { root, engine } = app
  const handled = beforeReadyRejects(root, (cause) => {
    const error = errorFor(cause, root, engine)
    // A close() that bypassed our wrapper is already waiting for this rejection, so closing first would stall.
    return app.closesBeforeRejecting && !app.closingUnseen ? closeFirst(error ?? cause, root, engine) : error
  })
  if (handled || !isUninterruptible(engine)) return
  warnUnsupported(root, 'the promise of ready()', 'a plugin\'s failure rejects it under an uninterruptible init')
}

/** Returns a promise of the error to reject with, or `undefined` to reject with `cause` at once. */
function errorFor (cause: unknown, root: FastifyInstance, engine: Engine): Promise<unknown> | undefined {
  // The boot failed first, and a plugin that went on loading has probably tripped over a value from `create` that is
  // closed by now. The boot's error is the real reason.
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

/**
 * Closes the app before `ready()` rejects, since `afterClose` follows the `onClose` hooks and only `close()` runs
 * those. It uses the callback form, because the promise of our `close()` waits for `ready()`.
 */
async function closeFirst (outcome: unknown, root: FastifyInstance, engine: Engine): Promise<unknown> {
  const error = await outcome
  engine.fail(loadFailed(error))
  await endsWithin(ROLLBACK_MS, new Promise<void>((resolve) => root.close(() => resolve())))
  return error
}

function isUninterruptible (engine: Engine): boolean {
  return engine.tasks.some((task) => task.uninterruptible)
}

/**
 * Rewrites Fastify's error for a plugin time-out to name the init that was being awaited. Fastify's own message
 * suggests a forgotten `done`, even if the plugin was awaiting an inline component or `wait()`.
 */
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
