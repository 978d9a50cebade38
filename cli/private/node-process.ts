// Lets the harness step in when Node starts the entry script, and when the app starts another Node process.
import { ChildProcess } from 'node:child_process'
import Module from 'node:module'
import { promiseHooks } from 'node:v8'
import { warnOfNode } from './node-unsupported.js'

/**
 * Calls `starting` when every --require has run, and `loaded` when the entry script has: with its module if the
 * CommonJS loader took it, and with nothing if the ES loader did. Node starts the entry through `Module.runMain`, so
 * that a preload can wrap it:
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/main/run_main_module.js
 */
export function aroundEntry (starting: () => void, loaded: (main?: { exports: unknown }) => void): void {
  const { runMain } = Module
  const check = setImmediate(warnOfNode, 'Module.runMain', 'an app or a plugin that the entry exports is not found')
  Module.runMain = function (...args) {
    clearImmediate(check)
    Module.runMain = runMain
    starting()
    // Node does not expose the ES loader's promise for the entry. It is the first promise that is made, and covers each
    // --import too. Importing the entry any sooner would run it before its loaders. See
    // https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/run_main.js
    let loading: Promise<unknown> | undefined
    const stop = promiseHooks.onInit((promise) => { loading ??= promise })
    try {
      runMain.apply(this, args)
    } finally {
      stop()
    }
    const main = process.mainModule
    if (main) setImmediate(loaded, main)
    else void loading?.then(() => loaded())
  }
}

/**
 * Calls `listener` before the app starts another Node process. `fork` and `cluster` have no hook, but both go through
 * `ChildProcess.prototype.spawn` in
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/child_process.js
 */
export function beforeFork (listener: (isClusterWorker: boolean) => void): void {
  const prototype = ChildProcess.prototype as unknown as {
    spawn? (options: { file?: string, envPairs?: string[] }): unknown
  }
  const { spawn } = prototype
  if (!spawn) return warnOfNode('ChildProcess.prototype.spawn', 'a process that the app starts may open its port')
  prototype.spawn = function (options) {
    if (options.file === process.execPath || options.file === 'node') {
      listener(options.envPairs?.some((pair) => pair.startsWith('NODE_UNIQUE_ID=')) ?? false)
    }
    return spawn.call(this, options)
  }
}
