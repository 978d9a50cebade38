// For the few messages that must reach an operator, whatever the app's logger is set to.
import type { FastifyBaseLogger } from 'fastify'
import { printable } from '../src/support/text.js'
import { isAbsent, logError } from './log.js'

type Level = 'warn' | 'error'

/** Tells whether the logger writes lines of this level. One that is not pino is taken to. */
export function isHeard (log: FastifyBaseLogger, level: Level): boolean {
  return !isAbsent(log) && (log as { isLevelEnabled?: (level: Level) => boolean }).isLevelEnabled?.(level) !== false
}

/** Logs the message, or prints it on stderr if the logger would drop it. */
export function say (log: FastifyBaseLogger, level: Level, message: string, err?: unknown): void {
  if (isHeard(log, level)) return logError(log, level, { err }, message)
  const frames = err instanceof Error ? String(err.stack).split('\n').filter((line) => line.startsWith('    at ')) : []
  console.error([message, ...frames.map(printable)].join('\n'))
}

/** Joins the parts of a message, leaving out the empty ones. */
export function sentences (...parts: string[]): string {
  return parts.filter(Boolean).join('. ')
}
