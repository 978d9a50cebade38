// Loggers with pino's methods, for a scope that was given no logger, or one that is not pino.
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

/** The component that a child logger belongs to, and whether it has `redact`. If so, no fields are printed. */
interface Source { component?: unknown, redacts?: boolean }

function methods (make: (level: Level) => Method): Methods {
  return Object.fromEntries(LEVELS.map((level) => [level, make(level)])) as Methods
}

/**
 * A logger that prints warnings and errors on stderr until `successor` returns another, and then writes to that. So a
 * `log` that a component kept from before adoption goes to the app's logger afterwards.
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

/** Prints one log call, in any of pino's forms: `(message, ...values)`, `(fields, message, ...values)`, `(error)`. */
function print ({ component, redacts }: Source, args: unknown[]): void {
  const { format, inspect } = process.getBuiltinModule('node:util')
  const first = typeof args[0] === 'object' && args[0] !== null ? args.shift() : {}
  const { err, ...fields } = first instanceof Error ? { err: first } : first as { err?: unknown }
  const text = printable(format(...args))
  const reason = err === undefined ? '' : printable(messageOf(err))
  // Fields are printed only for a component's lines. The engine's own messages already say what their fields hold.
  const isUsers = typeof component === 'string'
  const parts = [
    isUsers && `Component ${quote(component)}`,
    text,
    !text.includes(reason) && reason,
    isUsers && !redacts && Object.keys(fields).length > 0 && printable(inspect(fields, { breakLength: Infinity }))
  ]
  // The stack of one of this package's errors has only our frames, which tell a user nothing.
  printWithFrames(parts.filter(Boolean).join(': '), hasCode(err) ? undefined : err)
}

/** Returns the logger itself if it has all of pino's methods that a component may call, and otherwise an adapter. */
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
