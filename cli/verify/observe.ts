// Preloaded in each process that `verify` starts. It lets the app boot, and sends its picture where it would listen.
import { join } from 'node:path'
import { isTurnedOff } from '../../cache/setting.js'
import { cacheSummary } from '../../plugins/boot-cache.js'
import { kVerifying, type Verifying } from '../../plugins/dry-run.js'
import { messageOf } from '../../src/support/text.js'
import { send, takeSettings } from '../harness/channel.js'
import { FORKS, Harness } from '../harness/harness.js'
import { Insides } from '../private/fastify-insides.js'
import type { Message, VerifySettings } from './messages.js'
import { takePicture } from './picture.js'
import { copyStore } from './store.js'

const tell: (message: Message) => void = send

/** Returns why it stays off. */
function startCache (scratch: string): string | undefined {
  if (isTurnedOff()) return 'off: ASYNC_INIT_CACHE turns it off'
  try {
    copyStore(scratch)
  } catch (error) {
    // The app may load the cache itself.
    process.env.ASYNC_INIT_CACHE = 'off'
    return `off: ${messageOf(error)}`
  }
  process.env.ASYNC_INIT_CACHE = scratch
  // The cache's own bundle, not a copy in this one.
  require(join(__dirname, '../cache/index.js'))
  return undefined
}

function observe (settings: VerifySettings): void {
  const exit = process.exit.bind(process)
  const verifying: Verifying = { groups: 0 }
  const apps: Insides[] = []

  function end (message: Message): void {
    tell(message)
    exit(message.type === 'booted' ? 0 : 1)
  }

  function look (action: () => void): void {
    try {
      action()
    } catch (error) {
      end({ type: 'blind', why: messageOf(error) })
    }
  }

  const stop = (why: string): void => end({ type: 'stopped', why, madeApp: apps.length > 0 })

  Object.defineProperty(process, kVerifying, { value: verifying })
  if (!settings.scratch) Object.assign(process.env, { ASYNC_INIT_CACHE: 'off', ASYNC_INIT_PARALLEL: 'off' })
  const cacheOff = settings.scratch && startCache(settings.scratch)

  const harness: Harness = new Harness(settings, {
    made: (app) => look(() => apps.push(new Insides(app))),
    async boot (app, cause) {
      await app.ready()
      // The list may grow meanwhile: an exported function may be no plugin but a factory.
      for (const each of harness.apps) await each.ready()
      if (cause === 'idle') return stop('the entry ended without calling listen()')
      tell({ type: 'ready' })
      const cache = cacheOff ?? cacheSummary()
      look(() => end({ type: 'booted', booted: { picture: takePicture(apps), cache, groups: verifying.groups } }))
    },
    failed: (error) => stop(messageOf(error)),
    hung: () => stop(`it took more than ${settings.timeoutMs / 1000} s. --timeout allows more`),
    drained () {
      if (apps.length > 0) stop('a plugin waits for something that cannot come')
      // An entry that has caught its own error and set a code exits with that.
      else if (!process.exitCode) stop('the entry made no Fastify app and exports no plugin')
    },
    forking: () => stop(FORKS)
  })
}

const settings = takeSettings<VerifySettings>()
if (settings) observe(settings)
