// avvio's queue of close hooks, and what it tells of the end of plugin loading. See `wrap` in avvio's index.js.
import type { FastifyInstance } from 'fastify'
import type { CodedError } from '../../src/errors.js'
import { ignore } from '../../src/support/promises.js'
import { nextTurn } from '../turn.js'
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
 * Wraps avvio's `onClose`, to which `addHook('onClose')` leads. Returns what adds a hook that `watcher` does not see.
 *
 * No hook runs when another plugin fails, and asking `ready()` too soon would end plugin loading. But on avvio's
 * 'preReady', fastify.js adds the close hook that closes the server: the first to come when `after` is refused.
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
 * From inside a close hook, keeps the `close()` under way from rejecting with the error of the boot. A further
 * `close()` passes through `ready`, which takes the error that avvio keeps (`callWithCbOrNextTick` in its index.js).
 */
export async function forgetBootError (root: FastifyInstance): Promise<void> {
  await root.ready().then(ignore, ignore)
  root.close(ignore)
  await nextTurn()
}

/** Wraps a callback of `close()` that takes the error alone. avvio tells the forms of a callback by their length. */
export function mapCloseError (callback: OnError, map: OnError): OnError {
  return callback.length === 1 ? (error) => callback(map(error)) : callback
}

/** Wraps a callback of `close()` of any form, so that it comes after `step`, and gets the error of that too. */
export function callBackAfter (step: () => Promise<unknown>, callback: (...args: unknown[]) => unknown): OnError {
  async function wrapper (this: unknown, error?: unknown, ...rest: unknown[]): Promise<unknown> {
    const lastError = await step()
    return callback.call(this, error ?? lastError, ...rest)
  }
  return Object.defineProperty(wrapper, 'length', { value: callback.length })
}
