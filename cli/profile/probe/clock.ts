// Reads the main thread's clock: the wall time, the CPU time and, on Linux, the time queued for a core.
import { openSync, readSync } from 'node:fs'
import type { Clock } from '../messages.js'

const text = Buffer.alloc(80)
/** The descriptor of Linux's schedstat file for this thread. That holds the ns on a core, and the ns queued for one. */
const schedstat = openSchedstat()

function openSchedstat (): number | undefined {
  try {
    const fd = openSync('/proc/thread-self/schedstat', 'r')
    process.cpuUsage()
    // Some kernels and sandboxes have the file, but leave it at zero.
    return read(fd)[0]! > 0 ? fd : undefined
  } catch {
    return undefined
  }
}

function read (fd: number): number[] {
  return text.toString('latin1', 0, readSync(fd, text, 0, text.length, 0)).split(' ').map((ns) => Number(ns) / 1e6)
}

/** The end of Node's own start, if this is the first module that runs. */
export const STARTED = readClock()

/** The clock has no idle time from the event loop, because libuv loses that of a wait which a sample interrupts. */
export function readClock (): Clock {
  // Asking for the usage also makes Linux bring schedstat up to date. Node 20 knows only that of all threads.
  const { threadCpuUsage = process.cpuUsage } = process as { threadCpuUsage?: typeof process.cpuUsage }
  const before = schedstat === undefined ? undefined : read(schedstat)[1]
  const at = performance.now()
  const { user, system } = threadCpuUsage()
  const [cpu, queued] = schedstat === undefined ? [(user + system) / 1000] : read(schedstat)
  // If the thread lost its core during this reading, `at` and `queued` disagree about that pause. Then read again.
  return queued === before ? { at, cpu: cpu!, queued } : readClock()
}
