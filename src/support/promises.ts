import { setRealTimeout } from './real-time.js'

export interface Resolvers<T> {
  promise: Promise<T>
  resolve: (value: T) => void
  reject: (error: unknown) => void
}

export function ignore (): void {}

/** Jest's fake timers replace this too. */
const { nextTick } = process

/** Resolves once the promise callbacks that are due have run. It takes no timer, which a test may have faked. */
export async function afterMicrotasks (): Promise<void> {
  await undefined
  await new Promise((resolve) => nextTick(resolve))
}

/** A promise settled from outside. Nobody has to listen for its rejection. */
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

/** Settles when `call` calls `done`, or its promise settles, or it returns though it does not take `done`. */
export function whenDone (takesDone: boolean, call: (done: (error?: unknown) => void) => unknown): Promise<void> {
  return new Promise((resolve, reject) => {
    const result = call((error) => error ? reject(error) : resolve())
    if (isThenable(result)) result.then(() => resolve(), reject)
    else if (!takesDone) resolve()
  })
}

/**
 * Tells whether `work` ended within `ms`. Leaves no timer behind. Under a test's fake timers, either clock ends the
 * wait. One in the `background` goes by the fake clock alone, and keeps no process alive.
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
