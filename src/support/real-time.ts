// Timers that go by the real clock while a test has faked `setTimeout`, so that closing an app still ends.

/** Keeps the process alive without a timer. Returns a function that lets it exit again. */
export function keepAlive (): () => void {
  const { port1 } = new MessageChannel()
  port1.ref()
  return () => port1.close()
}

/**
 * Calls `callback` after `ms`, and keeps the process alive until then. Returns a function that cancels the call.
 *
 * Fake timers replace `setTimeout` in `node:timers` too, perhaps before this package loads. They cannot reach a
 * socket's idle time-out, which works even if the socket never connects. That time-out keeps no process alive, hence
 * `keepAlive`.
 */
export function setRealTimeout (callback: () => void, ms: number): () => void {
  const socket = new (process.getBuiltinModule('node:net').Socket)()
  const letExit = keepAlive()
  function cancel (): void {
    socket.destroy()
    letExit()
  }
  socket.setTimeout(Math.max(ms, 1), () => {
    // A cancelled timer may still fire, since `destroy` clears it with a `clearTimeout` that may be a fake.
    if (socket.destroyed) return
    cancel()
    callback()
  })
  return cancel
}
