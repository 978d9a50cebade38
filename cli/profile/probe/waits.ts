// Finds the lines at which the app waits outside any plugin or hook, such as before it calls Fastify().
import { createHook } from 'node:async_hooks'
import type { Position } from '../messages.js'
import { packageOf } from '../project.js'
import { callers, isInPlugin, stack } from './stack.js'

/** The kinds of async resource with which a wait begins: a timer, a connection, a process, a job of the pool. */
const BEGINS_WAIT = /^(Timeout|WORKER|ZLIB|(TCP|PIPE|PROCESS|UDP|QUERY|GETADDRINFOREQ)\w*WRAP|FSREQ\w+|\w+REQUEST)$/

/** Calls `report` with the stack of each such resource that is made while `wanted()`. Returns a function to stop. */
export function watchWaits (wanted: () => boolean, report: (stack: Position[]) => void): () => void {
  let last = ''
  const hook = createHook({
    init (_id, type) {
      if (type === 'PROMISE' || !BEGINS_WAIT.test(type) || !wanted()) return
      const frames = stack()
      // Code that this package runs is in a component already, and needs no advice.
      if (frames.some(isInPlugin)) return
      const own = callers(frames).filter(({ file }) => !packageOf(file))
      const key = JSON.stringify(own)
      if (own.length > 0 && key !== last) report(own)
      last = key
    }
  }).enable()
  return () => void hook.disable()
}
