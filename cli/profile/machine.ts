import { availableParallelism } from 'node:os'
import { openPool } from '../../src/threads.js'

export interface Machine {
  cores: number
  /** From the first `runInThread` of a process until its work begins. */
  threadStartMs: number
}

export async function measureMachine (): Promise<Machine> {
  const start = performance.now()
  const pool = await openPool(1)
  await pool.run({ url: 'data:text/javascript,export default () => {}', input: undefined })
  const threadStartMs = performance.now() - start
  await pool.destroy()
  return { cores: availableParallelism(), threadStartMs }
}
