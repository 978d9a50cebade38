// Preloaded in an app that fills a cache or has its heap read. No timed boot has it.
// Caches are written at exit, which a signal's default action skips.
process.on('SIGTERM', () => process.exit())

// This one needs --expose-gc. The second collection takes what the first one's finalizers let go.
// No app listens for this signal, whereas close-with-grace closes on SIGUSR2.
process.on('SIGURG', () => {
  globalThis.gc()
  setImmediate(() => {
    globalThis.gc()
    console.log(`heap used: ${process.memoryUsage().heapUsed} bytes`)
  })
})
