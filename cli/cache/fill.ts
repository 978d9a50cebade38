// The preload of each boot of the `cache` command. It lets the app boot until it would listen, and then exits. On the
// way out it links, seals, writes the store and sends the command its result.
import Module from 'node:module'
import { dirname, join } from 'node:path'
import type { CacheHandle } from '../../cache/handle.js'
import type { FillMode } from '../../cache/setting.js'
import { kCache, kFilling } from '../../src/support/symbols.js'
import { kVerifying } from '../../src/commands.js'
import { messageOf } from '../../src/support/text.js'
import { Trial, type Verdict } from '../defer/trial.js'
import { inputOf, send, takeSettings } from '../harness/channel.js'
import { FORKS, Harness, NO_APP } from '../harness/harness.js'
import { holdScopesInThread } from '../harness/scopes.js'
import { type Sealing, sealPackages } from '../seal/sealer.js'
import { settleLinks } from './linking.js'
import type { FillSettings, Message, Result } from './messages.js'
import { Notebook } from './notes.js'
import { tapWrites } from './written.js'

const LOAD_ERRORS = /^(ERR_)?(MODULE_NOT_FOUND|UNKNOWN_FILE_EXTENSION)$/
const PROGRESS_MS = 100

const tell: (message: Message) => void = send

/** Whether the app's code could not be loaded. A SyntaxError from `JSON.parse(process.env.UNSET)` does not count. */
function isLoadError (error: unknown): boolean {
  return error instanceof SyntaxError ? !/\bJSON\b/.test(error.message) : LOAD_ERRORS.test(Object(error).code)
}

/** Whether a boot has got less far than the plain one, judged by why each stopped. Ports, times and ids are ignored. */
function fallsShort (stopped: string | undefined, { step, plain }: FillSettings): boolean {
  const gist = (reason?: string): string | undefined => reason?.replace(/[\w-]*\d[\w-]*/g, '0')
  if (stopped === undefined || !plain) return false
  // An 'unlinked' boot has no links to blame for a different reason. It falls short only if the plain one did not stop.
  return step === 'unlinked' ? plain.stopped === undefined : gist(stopped) !== gist(plain.stopped)
}

let toldAt = -Infinity

function progress (done: number, total: number): void {
  if (performance.now() - toldAt < PROGRESS_MS) return
  toldAt = performance.now()
  tell({ type: 'linking', done, total })
}

function seal (cache: CacheHandle, required: string[], trial: Trial | undefined): Sealing | string {
  try {
    return sealPackages(cache.forSealer!(), required, trial?.deferredFiles ?? new Set())
  } catch (error) {
    return messageOf(error)
  }
}

function fill (settings: FillSettings): void {
  const { step, plain } = settings
  const exit = process.exit.bind(process)
  let ending: Pick<Result, 'stopped' | 'badEntry'> | undefined
  let neverListened = false
  let verdict: Verdict | undefined
  let concluding = false

  function end (stopped?: string, badEntry = false): void {
    ending ??= { stopped, badEntry: badEntry && !plain && harness.apps.length === 0 }
    exit(stopped ? 1 : 0)
  }

  /** Ends the boot, where there is time for asynchronous work. A trial first loads and tests its deferred packages. */
  async function conclude (stopped?: string, badEntry = false): Promise<void> {
    if (concluding) return
    concluding = true
    try {
      if (trial) verdict = await trial.conclude(!stopped)
    } catch (error) {
      stopped ??= messageOf(error)
    }
    end(stopped, badEntry)
  }

  // This listener is added before the cache's own, which would otherwise write the store a first time.
  process.on('exit', (code) => {
    const { stopped, badEntry } = ending ?? { stopped: `the app exited with code ${code}`, badEntry: false }
    const opened = [...writes]
    const fellShort = fallsShort(stopped, settings)
    verdict ??= trial?.used
    const required = Object.keys(require.cache).filter((file) => !file.startsWith(dirname(__dirname)))
    const job = { entry: harness.entry, booted: !stopped, fellShort, notes: notebook?.notes, required, progress }
    const linked = step !== 'only' && !cache.off && !badEntry ? settleLinks(cache, settings, job) : {}
    tell({ type: 'writing' })
    const sealing = settings.seals && !cache.off ? seal(cache, required, trial) : undefined
    const result: Result = {
      off: cache.off,
      outcome: cache.finish?.(),
      stopped,
      fellShort,
      badEntry,
      neverListened,
      madeApp: harness.apps.length > 0,
      usesComponents: harness.scopes.length > 0 || harness.apps.some((app) => app.hasDecorator('asyncInit')),
      blanks: harness.blanks,
      ...linked,
      verdict,
      sealing,
      compileCache: (Module as { getCompileCacheDir?: () => string | undefined }).getCompileCacheDir?.(),
      opened
    }
    tell({ type: 'result', result })
  })

  const mode: FillMode = step === 'plain' || step === 'unlinked' ? step : 'linked'
  Object.defineProperty(process, kFilling, { value: mode })
  // Loaded by path, so that this is the bundle that real boots run, and not a copy inside this one.
  require(join(__dirname, '../cache/index.js'))
  const cache = Reflect.get(process, kCache) as CacheHandle | undefined
    ?? { off: 'ASYNC_INIT_CACHE turns it off', summary: () => '' }
  if (step === 'only') cache.unlink?.()
  const beforeBoot = cache.beforeBoot?.()
  const takesNotes = step === 'plain' || step === 'linked'
  const notebook = beforeBoot && takesNotes ? new Notebook(beforeBoot, step === 'plain') : undefined
  const writes = tapWrites()
  const trial = beforeBoot && step === 'trial' ? new Trial(beforeBoot, inputOf(settings)!, writes) : undefined

  const harness: Harness = new Harness(settings, {
    async boot (app, cause) {
      neverListened = cause === 'idle'
      await app.ready()
      // An exported function may be no plugin but a factory, which has made another app by then.
      await Promise.all(harness.apps.map(async (each) => void await each.ready()))
      const hasListened = plain && !plain.stopped && !plain.neverListened
      await conclude(neverListened && hasListened ? 'the entry ended without calling listen()' : undefined)
    },
    makesApp: plain?.madeApp,
    scopeReady: () => conclude(plain?.madeApp ? 'the entry ended without making its app' : undefined),
    failed: (error) => void conclude(messageOf(error), isLoadError(error)),
    hung: () => end(`it took more than ${settings.timeoutMs / 1000} s. --timeout allows more`),
    drained () {
      if (harness.apps.length > 0) end('a plugin waits for something that cannot come')
      // An entry that has caught its own error and set a code exits with that.
      else if (!process.exitCode) end(NO_APP, true)
    },
    forking: () => end(FORKS, true)
  })
  if (cache.off) end()
}

const settings = takeSettings<FillSettings>()
if (settings) fill(settings)
else holdScopesInThread(kVerifying)
