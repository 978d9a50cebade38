// Preloaded in each process that `verify` starts. It lets the app boot, examines it at the point where it would listen,
// and sends the result to the command.
import { join } from 'node:path'
import type { CacheHandle } from '../../cache/handle.js'
import { kCache } from '../../src/support/symbols.js'
import { callsSoFar, hasRegistry } from '../../cache/private/import-in-the-middle.js'
import { isTurnedOff } from '../../cache/setting.js'
import { cacheSummary } from '../../src/log/boot-cache.js'
import { kVerifying, type Verifying } from '../../src/commands.js'
import { messageOf } from '../../src/support/text.js'
import { inputOf, send, takeSettings } from '../harness/channel.js'
import { FORKS, Harness, NO_APP } from '../harness/harness.js'
import { holdScopesInThread } from '../harness/scopes.js'
import { Insides } from '../private/fastify-insides.js'
import { callAll } from './calls.js'
import { exportsOf } from './exports.js'
import type { Booted, Message, Request, VerifySettings } from './messages.js'
import { takePicture } from './picture.js'
import { copyStore } from './store.js'

const tell: (message: Message) => void = send

/** Starts the boot cache on a copy of the store in `scratch`. Returns the reason if the cache stays off. */
function startCache (scratch: string): string | undefined {
  if (isTurnedOff()) return 'off: ASYNC_INIT_CACHE turns it off'
  try {
    copyStore(scratch)
  } catch (error) {
    // Keep it off even if the app loads the cache itself.
    process.env.ASYNC_INIT_CACHE = 'off'
    return `off: ${messageOf(error)}`
  }
  process.env.ASYNC_INIT_CACHE = scratch
  // A computed path loads the cache's own bundle. An import would put a second copy into this one.
  require(join(__dirname, '../cache/index.js'))
  return undefined
}

function observe (settings: VerifySettings): void {
  const exit = process.exit.bind(process)
  const verifying: Verifying = { groups: 0 }
  const apps: Insides[] = []
  const request = inputOf<Request>(settings) ?? {}
  let isReady = false

  function end (message: Message): void {
    tell(message)
    exit(message.type === 'booted' ? 0 : 1)
  }

  const cannotLook = (error: unknown): void => end({ type: 'blind', why: messageOf(error) })

  function look (action: () => void): void {
    try {
      action()
    } catch (error) {
      cannotLook(error)
    }
  }

  /** The picture is taken first, since calling a validator may change the app or load a deferred package. */
  async function examine (): Promise<Booted> {
    const cache = cacheOff ?? cacheSummary()
    const handle = Reflect.get(process, kCache) as CacheHandle | undefined
    const linked = handle?.linkedFiles?.() ?? []
    const picture = takePicture(apps, harness.scopes)
    // A tracer hears of a deferred package only at its first use, so load them all before asking what it was told.
    if (hasRegistry()) handle?.loadDeferred?.()
    const told = callsSoFar().map(([url]) => url)
    const patched = handle?.audit?.()
    const exports = await exportsOf(request.modules ?? linked)
    const calls = await callAll(apps, request.focus)
    return { picture, exports, told, patched, calls, cache, groups: verifying.groups }
  }

  async function conclude (): Promise<void> {
    tell({ type: 'ready' })
    isReady = true
    await examine().then((booted) => end({ type: 'booted', booted }), cannotLook)
  }

  const stop = (why: string): void => end({ type: 'stopped', why, madeApp: apps.length > 0 })

  Object.defineProperty(process, kVerifying, { value: verifying })
  if (!settings.scratch) Object.assign(process.env, { ASYNC_INIT_CACHE: 'off', ASYNC_INIT_PARALLEL: 'off' })
  const cacheOff = settings.scratch && startCache(settings.scratch)

  const harness: Harness = new Harness(settings, {
    made: (app) => look(() => apps.push(new Insides(app))),
    async boot (app, cause) {
      await app.ready()
      // `harness.apps` may grow during this loop: the entry's exported function may be a factory that makes its own
      // app.
      for (const each of harness.apps) await each.ready()
      if (cause === 'idle') return stop('the entry ended without calling listen()')
      await conclude()
    },
    makesApp: request.makesApp,
    scopeReady: conclude,
    failed: (error) => stop(messageOf(error)),
    hung: () => isReady || stop(`it took more than ${settings.timeoutMs / 1000} s. --timeout allows more`),
    drained () {
      if (apps.length > 0) stop('a plugin waits for something that cannot come')
      // An entry that has caught its own error and set a code exits with that.
      else if (!process.exitCode) stop(NO_APP)
    },
    forking: () => stop(FORKS)
  })
  process.on('exit', () => tell({ type: 'blanks', names: harness.blanks }))
}

const settings = takeSettings<VerifySettings>()
if (settings) observe(settings)
else holdScopesInThread(kVerifying)
