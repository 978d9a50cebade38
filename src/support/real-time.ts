// Timers that go by the real clock while a test has faked `setTimeout`, so that closing an app still ends.

/** Keeps the process alive, with no timer. Returns what ends that. */
export function keepAlive (): () => void {
  const { port1 } = new MessageChannel()
  port1.ref()
  return () => port1.close()
}

/**
 * Calls `callback` after `ms`, and keeps the process alive until then. Returns what cancels that.
 *
 * Fake timers replace `setTimeout` in `node:timers` too, perhaps before this package loads. They cannot reach the
 * idle time-out of a socket, which works on one that never connects. It keeps no process alive by itself.
 */
export function setRealTimeout (callback: () => void, ms: number): () => void {
  const socket = new (process.getBuiltinModule('node:net').Socket)()
  const letExit = keepAlive()
  function cancel (): void {
    socket.destroy()
    letExit()
  }
  socket.setTimeout(Math.max(ms, 1), () => {
    // `destroy` clears the timer with a `clearTimeout` that may be a fake.
    if (socket.destroyed) return
    cancel()
    callback()
  })
  return cancel
}
