// For the head-start advice, measures the work that each init has started by its first `await`. Only that work goes on
// while imports block the event loop: a thread or a timer does, but a connection's second round trip needs the main
// thread.
import { createHook } from 'node:async_hooks'
import { tracingChannel } from 'node:diagnostics_channel'
import { ignore } from '../../../src/support/promises.js'
import type { InitTrace } from '../../../src/types.js'
import type { FirstWait } from '../messages.js'
import { readClock } from './clock.js'
import { callers } from './stack.js'

/** The async resources that make progress without the main thread, and call back once. */
const UNATTENDED = /^(Timeout|WORKER|ZLIB|(TCPCONNECT|PROCESS|QUERY|GETADDRINFOREQ)WRAP|FSREQ\w+|\w+REQUEST)$/

/** The main thread's total time off the CPU. The event loop's own idle time is wrong while V8 takes samples. */
function idleTime (): number {
  const { at, cpu, queued = 0 } = readClock()
  return at - cpu - queued
}

/** Returns a list that fills as the inits run. */
export function watchFirstWaits (): FirstWait[] {
  const all: FirstWait[] = []
  /** The inits that have not ended, each with the idle time at its start, and its resources. */
  const running = new Map<InitTrace, { wait: FirstWait, idleAt: number, resources: Set<number> }>()
  let calling: InitTrace | undefined

  const hook = createHook({
    init (id, type) {
      const init = calling && UNATTENDED.test(type) && running.get(calling)
      if (!init) return
      init.resources.add(id)
      init.wait.inThread ||= type === 'WORKER'
      init.wait.files.push(...callers().map(({ file }) => file))
    },
    before (id) {
      for (const init of running.values()) if (init.resources.delete(id)) init.wait.idleMs = idleTime() - init.idleAt
    }
  })

  tracingChannel<unknown, InitTrace>('fastify-async-init:init').subscribe({
    start (trace) {
      if (trace.kind !== 'component' || trace.attempt > 1 || trace.dependsOn.length > 0) return
      const wait = { component: trace.name, idleMs: 0, inThread: false, files: [] }
      all.push(wait)
      running.set(calling = trace, { wait, idleAt: idleTime(), resources: new Set() })
      hook.enable()
    },
    end () {
      calling = undefined
    },
    asyncStart (trace) {
      const init = running.get(trace)
      if (init?.wait.inThread) init.wait.idleMs = idleTime() - init.idleAt
      // An enabled hook slows every promise.
      if (running.delete(trace) && running.size === 0) hook.disable()
    },
    asyncEnd: ignore,
    error: ignore
  })
  return all
}
