import { openSync, readSync } from 'node:fs'
import type { Clock } from '../messages.js'

const text = Buffer.alloc(80)
/** Linux's account of this thread: ns on a core, and ns in the queue for one. */
const schedstat = openSchedstat()

function openSchedstat (): number | undefined {
  try {
    const fd = openSync('/proc/thread-self/schedstat', 'r')
    process.cpuUsage()
    // Some kernels and sandboxes have the file, and keep no account.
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

/** It has no idle time: libuv forgets that of a wait which a sample interrupts. */
export function readClock (): Clock {
  // Asking for the usage also makes Linux bring schedstat up to date. Node 20 knows only that of all threads.
  const { threadCpuUsage = process.cpuUsage } = process as { threadCpuUsage?: typeof process.cpuUsage }
  const before = schedstat === undefined ? undefined : read(schedstat)[1]
  const at = performance.now()
  const { user, system } = threadCpuUsage()
  const [cpu, queued] = schedstat === undefined ? [(user + system) / 1000] : read(schedstat)
  // If the thread lost its core in between, the time and the account would put that on different sides of the reading.
  return queued === before ? { at, cpu: cpu!, queued } : readClock()
}
