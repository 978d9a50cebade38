// Loggers with pino's methods, for a scope that was given none, or one that is not pino.
import { hasCode } from '../errors.js'
import type { Logger } from '../options.js'
import { ignore } from '../support/promises.js'
import { messageOf, printable, quote } from '../support/text.js'
import type { Log } from './logger.js'
import { printWithFrames } from './say.js'

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const
const PRINTED: readonly string[] = ['warn', 'error', 'fatal']

type Level = typeof LEVELS[number]
type Method = (...args: unknown[]) => void
type Methods = Record<Level, Method>

/** Whose lines a logger prints. If some of their fields are to be redacted, it prints none. */
interface Source { component?: unknown, redacts?: boolean }

function methods (make: (level: Level) => Method): Methods {
  return Object.fromEntries(LEVELS.map((level) => [level, make(level)])) as Methods
}

/**
 * Prints warnings and errors on stderr, until `successor` returns a logger to write to. So the `log` that a component
 * keeps from before an app adopts its scope goes to the app's logger afterwards.
 */
export function stderrLog (successor: () => Log | undefined, source: Source = {}): Log {
  return {
    ...methods((level) => (...args) => {
      const next = successor() as Partial<Methods> | undefined
      if (next) next[level]?.(...args)
      else if (PRINTED.includes(level)) print(source, args)
    }),
    get level () {
      return successor()?.level ?? 'warn'
    },
    set level (level) {
      const next = successor()
      if (next) next.level = level
    },
    isLevelEnabled: (level) => successor()?.isLevelEnabled?.(level) ?? PRINTED.includes(level),
    child (bindings, options) {
      let child: Log | undefined
      return stderrLog(() => child ??= successor()?.child(bindings, options), {
        component: bindings.component ?? source.component,
        redacts: source.redacts || 'redact' in Object(options)
      })
    }
  }
}

/** Takes pino's forms of a call: `(message, ...values)`, `(fields, message, ...values)` and `(error)`. */
function print ({ component, redacts }: Source, args: unknown[]): void {
  const { format, inspect } = process.getBuiltinModule('node:util')
  const first = typeof args[0] === 'object' && args[0] !== null ? args.shift() : {}
  const { err, ...fields } = first instanceof Error ? { err: first } : first as { err?: unknown }
  const text = printable(format(...args))
  const reason = err === undefined ? '' : printable(messageOf(err))
  // The engine's own lines say in words what their fields hold.
  const isUsers = typeof component === 'string'
  const parts = [
    isUsers && `Component ${quote(component)}`,
    text,
    !text.includes(reason) && reason,
    isUsers && !redacts && Object.keys(fields).length > 0 && printable(inspect(fields, { breakLength: Infinity }))
  ]
  // The frames of our own errors are ours, and tell a user nothing.
  printWithFrames(parts.filter(Boolean).join(': '), hasCode(err) ? undefined : err)
}

/** The logger itself if it has all that a component may call. Otherwise one that does, and writes to it. */
export function withPinoMethods (logger: Logger): Log {
  const given = logger as Partial<Methods & Pick<Log, 'child' | 'level' | 'isLevelEnabled'>>
  if (given.level !== undefined && given.child && LEVELS.every((level) => given[level])) return given as Log
  const log: Log = {
    ...methods((level) => (given[level] ?? (level === 'fatal' ? given.error! : ignore)).bind(given)),
    level: given.level ?? 'info',
    isLevelEnabled: given.isLevelEnabled?.bind(given),
    child: (...args) => given.child ? withPinoMethods(given.child(...args)) : log
  }
  return log
}
