// Preloaded in servers whose throughput is compared. If a full collection runs while none of process.nextTick's
// objects is alive, V8 forgets their shape and nextTick stays slow, at a fifth of a small route's throughput.
// Whether that happens is down to the timing of the boot, so every server keeps one alive.
import { executionAsyncResource } from 'node:async_hooks'

export const tick = await new Promise((resolve) => process.nextTick(() => resolve(executionAsyncResource())))
