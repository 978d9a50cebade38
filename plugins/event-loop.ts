/**
 * Resolves in a later event loop iteration. It uses a message, because a test's fake timers replace `setImmediate`, in
 * `node:timers` too and perhaps before this package loads.
 */
export function nextLoopIteration (): Promise<void> {
  const { port1, port2 } = new MessageChannel()
  return new Promise((resolve) => {
    port1.once('message', () => {
      port1.close()
      resolve()
    })
    port2.postMessage(0)
  })
}
