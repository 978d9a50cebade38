// Logging for the few messages that must reach an operator, whatever the logger is set to.
import { printable } from '../support/text.js'
import { isHeard, type Log, logError } from './logger.js'

/** Logs the message, or prints it on stderr if the logger would drop it. */
export function say (log: Log, level: 'warn' | 'error', message: string, err?: unknown): void {
  if (isHeard(log, level)) logError(log, level, { err }, message)
  else printWithFrames(message, err)
}

export function printWithFrames (message: string, err: unknown): void {
  const frames = err instanceof Error ? String(err.stack).split('\n').filter((line) => line.startsWith('    at ')) : []
  console.error([message, ...frames.map(printable)].join('\n'))
}

/** Joins the parts of a message, leaving out the empty ones. */
export function sentences (...parts: string[]): string {
  return parts.filter(Boolean).join('. ')
}
