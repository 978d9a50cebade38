// Preloaded in the process that fills the cache. It lets the app boot, and exits where it would listen.
import { readFileSync, realpathSync } from 'node:fs'
import Module from 'node:module'
import { dirname, join } from 'node:path'
import { type CacheHandle, kCache } from '../../cache/handle.js'
import { messageOf } from '../../src/support/text.js'
import { Trial, type Verdict } from '../defer/trial.js'
import { send, takeSettings } from '../harness/channel.js'
import { FORKS, Harness } from '../harness/harness.js'
import type { Job } from '../link/index.js'
import type { FillSettings, Message, Result } from './messages.js'
import { tapWrites } from './written.js'

const LOAD_ERRORS = /^(ERR_)?(MODULE_NOT_FOUND|UNKNOWN_FILE_EXTENSION)$/
const PROGRESS_MS = 100

const tell: (message: Message) => void = send

/** `JSON.parse` of a variable that is not set throws a SyntaxError too. */
function isLoadError (error: unknown): boolean {
  return error instanceof SyntaxError ? !/\bJSON\b/.test(error.message) : LOAD_ERRORS.test(Object(error).code)
}

/** If it fails, what the boot has loaded is still worth storing. */
function link (cache: CacheHandle, job: Job, findsCandidates: boolean): Pick<Result, 'linkError' | 'candidates'> {
  let toldAt = -Infinity
  function progress (done: number, total: number): void {
    if (performance.now() - toldAt < PROGRESS_MS) return
    toldAt = performance.now()
    tell({ type: 'linking', done, total })
  }
  try {
    progress(0, 0)
    const workshop = cache.workshop!()
    // Only now, so that the app boots with nothing loaded that a real boot lacks.
    const scripts = Object.keys(require.cache).filter((file) => !file.startsWith(dirname(__dirname)))
    const { linkPackages, findCandidates } = require(join(__dirname, 'link.js')) as typeof import('../link/index.js')
    linkPackages(workshop, job, progress)
    if (!findsCandidates || !job.booted) return {}
    return { candidates: findCandidates(workshop, scripts, realpathSync(job.entry), progress) }
  } catch (error) {
    return { linkError: messageOf(error) }
  }
}

function fill (settings: FillSettings): void {
  const exit = process.exit.bind(process)
  let ending: Pick<Result, 'stopped' | 'badEntry'> | undefined
  let neverListened = false
  let verdict: Verdict | undefined
  let concluding = false

  function end (stopped?: string, badEntry = false): void {
    ending ??= { stopped, badEntry: badEntry && harness.apps.length === 0 }
    exit(stopped ? 1 : 0)
  }

  /** Where the process can go on for a moment, a trial loads the packages that the boot has done without. */
  async function conclude (stopped?: string, badEntry = false): Promise<void> {
    if (concluding) return
    concluding = true
    try {
      if (trial) verdict = await trial.conclude(!stopped)
    } catch (error) {
      stopped ??= messageOf(error)
    }
    end(stopped, badEntry && !trial)
  }

  // Before the cache adds its own listener, which would write the store once more.
  process.on('exit', (code) => {
    const { stopped, badEntry } = ending ?? { stopped: `the app exited with code ${code}`, badEntry: false }
    const opened = [...writes]
    const job = { entry: harness.entry, booted: !stopped || trial !== undefined, again: settings.again }
    verdict ??= trial?.used
    const linked = settings.link && !cache.off && !badEntry ? link(cache, job, settings.findsCandidates) : {}
    tell({ type: 'writing' })
    const result: Result = {
      off: cache.off,
      outcome: cache.finish?.(),
      stopped,
      badEntry,
      neverListened,
      usesPlugin: harness.apps.some((app) => app.hasDecorator('asyncInit')),
      ...linked,
      verdict,
      compileCache: (Module as { getCompileCacheDir?: () => string | undefined }).getCompileCacheDir?.(),
      opened
    }
    tell({ type: 'result', result })
  })

  Object.defineProperty(process, Symbol.for('fastify-async-init.filling'), { value: true })
  // The cache's own bundle, not a copy in this one.
  require(join(__dirname, '../cache/index.js'))
  const cache = Reflect.get(process, kCache) as CacheHandle | undefined
    ?? { off: 'ASYNC_INIT_CACHE turns it off', summary: () => '' }
  if (!settings.link) cache.unlink?.()
  const writes = tapWrites()
  const trial = settings.trial && cache.workbench
    ? new Trial(cache.workbench(), JSON.parse(readFileSync(settings.trial, 'utf8')), writes)
    : undefined

  const harness: Harness = new Harness(settings, {
    async boot (app, cause) {
      neverListened = cause === 'idle'
      await app.ready()
      // An exported function may be no plugin but a factory, which has made another app by then.
      await Promise.all(harness.apps.map(async (each) => void await each.ready()))
      await conclude()
    },
    failed: (error) => void conclude(messageOf(error), isLoadError(error)),
    hung: () => end(`it took more than ${settings.timeoutMs / 1000} s. --timeout allows more`),
    drained () {
      if (harness.apps.length > 0) end('a plugin waits for something that cannot come')
      // An entry that has caught its own error and set a code exits with that.
      else if (!process.exitCode) end('the entry made no Fastify app and exports no plugin', true)
    },
    forking: () => end(FORKS, true)
  })
  if (cache.off) end()
}

const settings = takeSettings<FillSettings>()
if (settings) fill(settings)
