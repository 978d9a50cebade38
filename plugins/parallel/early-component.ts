// A member that is a component, and may start before its turn. Terms: see group.ts.
import type { Spec } from '../../src/hosting.js'
import type { CodedError } from '../../src/errors.js'
import { endsWithin, ignore } from '../../src/support/promises.js'
import { quote } from '../../src/support/text.js'
import { waitForInline } from '../components.js'
import { EarlyMember } from './early-member.js'
import type { LoadingGroups } from './loading-groups.js'
import type { Seat } from './member.js'
import type { Roster } from './roster.js'

/** How long a failed init waits for its turn. The turn never comes if an earlier member awaits this very init. */
const TURN_WAIT_MS = 5000

/** A component whose init starts before its turn, with a stand-in as its `app`. */
export class EarlyComponent extends EarlyMember {
  /** Set once an `inline` component has started. Later members do not start until this resolves. */
  blocksLoading: Promise<unknown> | undefined
  /** The index of the first task that this member added to the boot. */
  #first: number | undefined

  constructor (groups: LoadingGroups, roster: Roster, seat: Seat, private readonly spec: Spec) {
    super(groups, roster, seat)
  }

  override get label (): string {
    return `Component ${quote(this.spec.name)}`
  }

  /**
   * A component counts as finished once it is added: in serial loading the next plugin does not await its init either.
   */
  override get finished (): boolean {
    return !this.startable
  }

  fail (error: CodedError): void {
    this.roster.engine.fail(error)
  }

  intercept (): boolean {
    return false
  }

  sync (): Promise<void> {
    return Promise.resolve()
  }

  override beforeFailure (cause: unknown): Promise<unknown> | undefined {
    const turn = super.beforeFailure(cause)
    // Loading waits for an inline component, so its turn cannot come before it has failed.
    return turn && !this.spec.inline ? endsWithin(TURN_WAIT_MS, turn.catch(ignore)) : undefined
  }

  override beginTurn (): unknown {
    if (!this.startable) return super.beginTurn()
    this.stage = 'loading'
    return this.seat.plugin
  }

  protected run (): void {
    const { engine } = this.roster
    const first = engine.tasks.length
    try {
      engine.add([this.spec], this.standIn.instance, this)
    } catch (error) {
      return this.fail(error as CodedError)
    }
    if (engine.tasks.length > first) this.#first = first
    if (this.spec.inline) this.blocksLoading = waitForInline(engine, this.spec).catch(ignore)
  }

  protected takeTurn (): void {
    if (this.stage === 'failed') return
    this.stage = 'loading'
    this.replay()
    if (this.#first !== undefined) this.roster.lifecycle.closeHere(this.#first)
  }
}
