// Calls a user's init function, with its context and under the tracing channel.
import { tracingChannel } from 'node:diagnostics_channel'
import type { InitContext } from '../define/definition.js'
import { errors } from '../errors.js'
import type { Setup } from '../host.js'
import { is, validate } from '../support/validate.js'
import type { Threads } from '../threads/threads.js'
import type { InitTrace } from '../types.js'
import type { Attempt, Task } from './task.js'

/** The parts of a scope that an init's context uses. */
export interface Services {
  threads: Threads
  setup: Setup
}

const channel = tracingChannel<unknown, InitTrace>('fastify-async-init:init')

export function logFor (task: Task, { log }: Setup): unknown {
  return log.child({ component: task.name })
}

/**
 * Adds `app` to a context. With no app, it is a getter that throws, and is not enumerable, so that the context can
 * still be spread or logged.
 */
export function addApp<T extends object> (context: T & { app?: unknown }, task: Task): T {
  if (task.app !== undefined) {
    context.app = task.app
    return context
  }
  return Object.defineProperty(context, 'app', {
    get () {
      throw errors.noApp(task.label)
    }
  })
}

export function callInit (attempt: Attempt, services: Services): unknown {
  const { task } = attempt
  const context = new Context(attempt, services) as unknown as InitContext<never>
  if (!(channel as { hasSubscribers?: boolean }).hasSubscribers) return task.spec.init(context)
  const { name, spec, attempts, needs } = task
  const trace = { name, kind: spec.role.kind, attempt: attempts, dependsOn: needs.map((needed) => needed.name) }
  return channel.tracePromise(async () => spec.init(context), trace)
}

/** The argument of an init. Its costly members are getters, so that an init pays only for those that it uses. */
class Context {
  /** These are defined on each instance, not the prototype: a spread or a rest pattern copies only own properties. */
  static readonly #getters = {
    deps (this: Context): unknown {
      const { spec, deps } = this.#owner.task
      return this.#deps ??= Object.fromEntries(spec.keys.map((key, i) => [key, deps[i]!.result]))
    },
    signal (this: Context): AbortSignal {
      return this.#owner.signal
    },
    log (this: Context): unknown {
      return this.#log ??= logFor(this.#owner.task, this.#services.setup)
    },
    runInThread (this: Context): InitContext['runInThread'] {
      return (moduleUrl, input) => this.#services.threads.run(this.#owner, moduleUrl, input) as never
    }
  }

  static readonly #members = Object.fromEntries(
    Object.entries(this.#getters).map(([name, get]) => [name, { get, enumerable: true }])
  )

  readonly attempt: number
  readonly scope: unknown
  declare readonly value: unknown
  readonly #owner: Attempt
  readonly #services: Services
  #deps: Record<string, unknown> | undefined
  #log: unknown
  readonly onClose: InitContext['onClose'] = (cleanup) => {
    const { task, cleanups } = this.#owner
    validate(cleanup, is.function, () => `${task.label}: the argument of onClose()`)
    cleanups.add(cleanup)
  }

  constructor (owner: Attempt, services: Services) {
    const { task } = owner
    this.attempt = task.attempts
    this.scope = services.setup.scope
    addApp(this, task)
    this.#owner = owner
    this.#services = services
    Object.defineProperties(this, Context.#members)
    if (task.created) this.value = task.value
  }
}
