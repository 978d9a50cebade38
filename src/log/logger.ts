// The logger interface that the engine uses, and helpers that cope with silent loggers and frozen errors.
import { messageOf } from '../support/text.js'

type Method = (fieldsOrMessage: object | string, message?: string) => void

/** The part of pino that the engine uses. */
export interface Log {
  level?: string
  info: Method
  warn: Method
  error: Method
  child: (bindings: Record<string, unknown>, options?: object) => Log
  isLevelEnabled?: (level: string) => boolean
}

/** Tells whether logging is off. With `logger: false`, Fastify's no-op logger has no level and is its own child. */
export function isAbsent (log: Log): boolean {
  return log.level === undefined && log.child({}) === log
}

/** Logs an error that users' code threw. pino tags each error that it serializes, and so throws on a frozen one. */
export function logError (
  log: Log, level: 'warn' | 'error', fields: { err: unknown } & Record<string, unknown>, message: string
): void {
  try {
    log[level](fields, message)
  } catch {
    const { code, stack } = Object(fields.err) as NodeJS.ErrnoException
    log[level]({ ...fields, err: { message: messageOf(fields.err), code, stack } }, message)
  }
}

/** Tells whether the logger writes lines of this level. A logger without `isLevelEnabled` is assumed to. */
export function isHeard (log: Log, level: 'info' | 'warn' | 'error'): boolean {
  return !isAbsent(log) && log.isLevelEnabled?.(level) !== false
}
