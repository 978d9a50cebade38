import { type Logger, pino } from 'pino'
import { config } from './config.js'

interface LogRecord { msg?: string, req?: { method: string, url: string }, res?: { statusCode: number } }

/** JSON for a log collector, and one short line for each record on a developer's terminal. */
export async function createLogger (): Promise<Logger> {
  const level = config.logLevel
  if (!config.prettyLogs) return pino({ level })
  const { default: pretty } = await import('pino-pretty')
  const stream = pretty({
    // Keeps the lines in order with what the server prints itself.
    sync: true,
    include: 'time,level,err',
    messageFormat (record) {
      const { msg, req, res } = record as LogRecord
      return [msg, req?.method, req?.url, res?.statusCode].filter(Boolean).join(' ')
    }
  })
  return pino({ level }, stream)
}
