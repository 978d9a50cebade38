// Starts the command's boots, one after another, and keeps their results.
import { join } from 'node:path'
import type { Launch } from '../command.js'
import type { Attempt } from '../defer/trial.js'
import type { Settings } from '../harness/channel.js'
import { loaderHint } from '../harness/loader-hint.js'
import { describeExit, spawnApp } from '../harness/spawn.js'
import type { Pass } from './account.js'
import type { FillSettings, Message, Result, Step } from './messages.js'
import { StatusLine } from './status-line.js'

/** The bundle that the build makes of fill.ts. */
const PRELOAD = join(__dirname, 'fill.js')
/** The extra time for a boot that is busy at its time-out, to reach the event loop and store what it has. */
const GRACE_MS = 10_000
/** How long linking and writing may go without a sign of life. --timeout is for the boot alone. */
const SILENCE_MS = 300_000

export class Boots {
  /** The results of the boots that have written the store. */
  readonly passes: Pass[] = []
  readonly #statusLine = new StatusLine()
  #count = 0

  /** `expected` is how many boots it usually takes, if that is known. */
  constructor (
    private readonly launch: Launch,
    private readonly expected: number | undefined,
    private readonly seals: boolean
  ) {}

  async first (step: Step, findsCandidates: boolean): Promise<Pass> {
    const pass = await this.#boot({ step, findsCandidates })
    if (typeof pass === 'string') throw new Error(`The app's process ${pass} before it had written the cache`)
    return pass
  }

  /** Runs a further boot. `failure` is the reason why it did not get as far as the first. */
  async next (step: Step, attempt?: Attempt): Promise<{ pass?: Pass, failure?: string }> {
    const { stopped, neverListened, madeApp } = this.passes[0]!
    const pass = await this.#boot({ step, findsCandidates: false, plain: { stopped, neverListened, madeApp } }, attempt)
    if (typeof pass === 'string') return { failure: `the app's process ${pass}` }
    return { pass, failure: pass.fellShort ? pass.stopped : undefined }
  }

  end (): void {
    this.#statusLine.end()
  }

  /** Runs one boot. If the process left no result, it resolves with how that ended, as in "ended with code 1". */
  async #boot (settings: Omit<FillSettings, keyof Settings | 'seals'>, input?: Attempt): Promise<Pass | string> {
    const { launch, expected = 0 } = this
    const statusLine = this.#statusLine
    const title = expected === 1 ? 'Boot' : `Boot ${++this.#count}${this.#count <= expected ? ` of ${expected}` : ''}`
    let result: Result | undefined
    statusLine.show(`${title}: loading the app`)
    const exit = await spawnApp<Message, FillSettings>({
      ...launch,
      preload: PRELOAD,
      // Every boot but the plain one seals, since any of them may turn out to be the last.
      settings: { ...settings, seals: this.seals && settings.step !== 'plain' },
      input,
      onOutput: statusLine.onTerminal ? statusLine.pass : undefined,
      onMessage (message) {
        if (message.type === 'result') result = message.result
        else if (message.type === 'writing') statusLine.show(`${title}: writing the store`)
        else statusLine.show(`${title}: linking${message.total ? `, ${message.done} of ${message.total} modules` : ''}`)
        return result ? GRACE_MS : SILENCE_MS
      }
    }, GRACE_MS)
    if (exit === 'interrupted') throw new Error('The command was interrupted')
    if (!result) return describeExit(exit)
    const { off, outcome, stopped, badEntry } = result
    if (badEntry) throw new Error(`Cannot fill the cache: ${stopped}${loaderHint('cache', launch)}`)
    if (!outcome || outcome.error) throw new Error(`Cannot write the cache: ${off ?? outcome?.error}`)
    this.passes.push({ ...result, outcome })
    return this.passes.at(-1)!
  }
}
