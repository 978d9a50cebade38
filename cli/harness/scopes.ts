// Tracks the scopes that an entry script creates, and keeps them from beginning their work.
import { sep } from 'node:path'
import { isMainThread } from 'node:worker_threads'
import { kScopeWatcher, type ScopeWatcher } from '../../src/commands.js'
import { hasCode } from '../../src/errors.js'
import type { Scope } from '../../src/scope.js'
import { ignore } from '../../src/support/promises.js'

interface Listener {
  made: () => void
  /** Whether the entry should go on after `wait()`, to make its app. */
  expectsApp: () => boolean
  /** The scope is ready, and its `run()` or `wait()` will not return. */
  stopped: (scope: Scope) => void
}

/** An entry that makes an app after `await scope.wait()` has nearly always imported Fastify by then. */
export function hasLoadedFastify (): boolean {
  return Object.keys(require.cache).some((file) => file.includes(`${sep}node_modules${sep}fastify${sep}`))
}

export class Scopes implements ScopeWatcher {
  readonly all: Scope[] = []
  /** Whether `run()` has been called on any scope. */
  running = false
  /** The last scope whose `wait()` was allowed to return. */
  passed: Scope | undefined
  /** The components that the entry has read as `undefined`. */
  readonly blanks = new Set<string>()
  /** The boots that the entry has waited for. */
  readonly #boots = new Map<Scope, Promise<void>>()

  constructor (private readonly listener: Listener) {
    Object.defineProperty(process, kScopeWatcher, { value: this })
  }

  made (scope: Scope): void {
    this.all.push(scope)
    this.listener.made()
  }

  noteBlank (name: string): void {
    this.blanks.add(name)
  }

  /**
   * Holds a call of `run()` or `wait()`. `run()` never returns, since the code after it would assume the job was done.
   */
  async hold (scope: Scope, call: 'run' | 'wait', ready: Promise<void>): Promise<void> {
    this.running ||= call === 'run'
    this.#boots.set(scope, ready)
    await ready
    if (call === 'wait' && this.listener.expectsApp()) return void (this.passed = scope)
    this.listener.stopped(scope)
    await new Promise(ignore)
  }

  /**
   * Calls `scope.wait()` if the entry has not, and waits for every scope. It rejects even if the entry caught the
   * failure.
   */
  async whenReady (scope: Scope): Promise<void> {
    if (!this.#boots.has(scope)) scope.wait().catch(ignore)
    await Promise.all([...this.#boots.values()].map((ready) => ready.catch((error: unknown) => {
      if (!hasCode(error, 'CLOSED')) throw error
    })))
  }
}

/**
 * Sets up a worker thread of the app, which loads the preload too. `mark` is the symbol on `process` by which scopes
 * know which command runs, and so which inits they may run.
 */
export function holdScopesInThread (mark: symbol): void {
  if (isMainThread) return
  Object.defineProperty(process, mark, { value: { groups: 0 } })
  new Scopes({ made: ignore, expectsApp: () => true, stopped: ignore })
}
