// Small helpers for promises.
import { setRealTimeout } from './real-time.js'

export interface Resolvers<T> {
  promise: Promise<T>
  resolve: (value: T) => void
  reject: (error: unknown) => void
}

export function ignore (): void {}

/** Captured at load, since Jest's fake timers replace `process.nextTick` too. */
const { nextTick } = process

/** Resolves once the pending microtasks have run. It uses no timer, which a test may have faked. */
export async function afterMicrotasks (): Promise<void> {
  await undefined
  await new Promise((resolve) => nextTick(resolve))
}

/** Like `Promise.withResolvers`, which Node 20 lacks, except that a rejection never counts as unhandled. */
export function withResolvers<T = void> (): Resolvers<T> {
  const result = {} as Resolvers<T>
  result.promise = new Promise((resolve, reject) => {
    result.resolve = resolve
    result.reject = reject
  })
  result.promise.catch(ignore)
  return result
}

export function isThenable (value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function'
}

/**
 * Runs a function in either of Fastify's styles. Settles when `call` calls `done` or its promise settles. A function
 * that returns no promise and does not take `done` has ended when it returns.
 */
export function whenDone (takesDone: boolean, call: (done: (error?: unknown) => void) => unknown): Promise<void> {
  return new Promise((resolve, reject) => {
    const result = call((error) => error ? reject(error) : resolve())
    if (isThenable(result)) result.then(() => resolve(), reject)
    else if (!takesDone) resolve()
  })
}

/**
 * Tells whether `work` ended within `ms`, and leaves no timer behind. Under a test's fake timers, either the fake or
 * the real clock ends the wait. With `background`, only the global `setTimeout` is used, fake or not, and the wait does
 * not keep the process alive.
 */
export async function endsWithin (ms: number, work: Promise<unknown>, { background = false } = {}): Promise<boolean> {
  if (ms === Infinity) return work.then(() => true)
  const late = withResolvers<boolean>()
  const timer = setTimeout(late.resolve, Math.max(ms, 0), false)
  if (background) timer.unref()
  const cancel = background ? ignore : setRealTimeout(() => late.resolve(false), ms)
  try {
    return await Promise.race([work.then(() => true), late.promise])
  } finally {
    clearTimeout(timer)
    cancel()
  }
}
