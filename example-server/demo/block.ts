import { threadId } from 'node:worker_threads'

/** Blocks its thread, as a synchronous driver would, and says which thread that was. */
export default function block (ms: number): string {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
  return threadId === 0 ? 'the main thread' : `worker thread ${threadId}`
}
