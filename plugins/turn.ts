/**
 * Resolves in a later turn of the event loop. A test's fake timers replace `setImmediate`, in `node:timers` too and
 * perhaps before this package loads, but leave messages alone.
 */
export function nextTurn (): Promise<void> {
  const { port1, port2 } = new MessageChannel()
  return new Promise((resolve) => {
    port1.once('message', () => {
      port1.close()
      resolve()
    })
    port2.postMessage(0)
  })
}
