// Uses avvio's queue of close hooks, to see each hook and to detect the end of plugin loading. See `onClose`, `close`
// and `closeWithCbOrNextTick` in
// https://github.com/fastify/avvio/blob/v9.3.1/index.js
import type { FastifyInstance } from 'fastify'
import type { CodedError } from '../../src/errors.js'
import { ignore } from '../../src/support/promises.js'
import { nextLoopIteration } from '../event-loop.js'
import { unsupported } from './unsupported.js'

export type CloseHook = (instance: FastifyInstance, done: (error?: Error) => void) => unknown
type OnError = (error: unknown) => unknown
type WithOnClose = FastifyInstance & { onClose: (hook: CloseHook) => unknown }

export interface CloseWatcher {
  /** Sees each close hook that is added to the app, and returns the one to add. */
  adopt: (hook: CloseHook, instance: FastifyInstance) => CloseHook
  /** Plugin loading has ended, with or without an error. Returns the hooks to run around the closing of the server. */
  loaded: () => { beforeServer: CloseHook, afterServer: CloseHook }
}

/**
 * Wraps avvio's `onClose`, which `addHook('onClose')` calls. Returns a function that adds a hook unseen by `watcher`.
 *
 * This is also how the end of plugin loading is detected. No hook runs when another plugin fails, and calling `ready()`
 * too soon would itself end loading. But on avvio's 'preReady' event Fastify adds the close hook that closes the
 * server, and that is the first hook to arrive once `after` throws.
 * https://github.com/fastify/fastify/blob/v5.12.10/fastify.js
 */
export function watchCloseHooks (root: FastifyInstance, watcher: CloseWatcher): (hook: CloseHook) => void {
  const { onClose } = root as WithOnClose
  if (typeof onClose !== 'function') throw endOfLoadingUnseen(root)
  let loaded = false
  ;(root as WithOnClose).onClose = function (hook) {
    if (loaded || stillLoading(root)) return onClose.call(this, watcher.adopt(hook, this))
    loaded = true
    const { beforeServer, afterServer } = watcher.loaded()
    // Close hooks run last added first.
    onClose.call(root, afterServer)
    const result = onClose.call(this, hook)
    onClose.call(root, beforeServer)
    return result
  }
  return (hook) => void onClose.call(root, hook)
}

/** The error for an app that gets to its `onReady` hooks without `CloseWatcher.loaded` having been called. */
export function endOfLoadingUnseen (root: FastifyInstance): CodedError {
  return unsupported(root, 'its close hooks', 'the end of plugin loading cannot be seen')
}

function stillLoading (root: FastifyInstance): boolean {
  try {
    void root.after(ignore)
    return true
  } catch {
    return false
  }
}

/**
 * Call it in a close hook, to keep the running `close()` from rejecting with the boot's error. A second `close()`
 * passes through `ready`, which clears the error that avvio has stored. See `callWithCbOrNextTick` in
 * https://github.com/fastify/avvio/blob/v9.3.1/index.js
 */
export async function forgetBootError (root: FastifyInstance): Promise<void> {
  await root.ready().then(ignore, ignore)
  root.close(ignore)
  await nextLoopIteration()
}

/** Maps the error for a `close()` callback of the form `(error)`. avvio tells the forms apart by their `length`. */
export function mapCloseError (callback: OnError, map: OnError): OnError {
  return callback.length === 1 ? (error) => callback(map(error)) : callback
}

/** Wraps a `close()` callback of any form, so that it runs after `step`, and gets the error of `step` too. */
export function callBackAfter (step: () => Promise<unknown>, callback: (...args: unknown[]) => unknown): OnError {
  async function wrapper (this: unknown, error?: unknown, ...rest: unknown[]): Promise<unknown> {
    const lastError = await step()
    return callback.call(this, error ?? lastError, ...rest)
  }
  return Object.defineProperty(wrapper, 'length', { value: callback.length })
}
