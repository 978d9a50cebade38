// `renderReport()`: validates a report, which may come from a file, and passes it to the renderer of the format.
import { errors } from '../../errors.js'
import { describe, is, isRecord, objectOf, validate } from '../../support/validate.js'
import type { Report, ReportEntry, TextOptions } from '../../types.js'
import { renderHtml } from './html.js'
import { renderText } from './text.js'
import { renderTrace } from './trace.js'

/** 'text' is for a terminal, 'html' is a self-contained page, and 'trace' is Chrome's trace-event JSON. */
export type ReportFormat = 'text' | 'html' | 'trace'

const renderers = { text: renderText, html: renderHtml, trace: renderTrace }
const optionsRule = objectOf({ width: is.finiteCount, color: is.boolean })

/** Renders a report, fresh or read back from JSON. `options` apply only to the format 'text'. */
export function renderReport (report: Report, format: ReportFormat = 'text', options: TextOptions = {}): string {
  if (!Object.hasOwn(renderers, format)) {
    throw errors.invalid('The format of renderReport()', '"text", "html" or "trace"', describe(format))
  }
  validate(options, optionsRule, () => 'The options object of renderReport()')
  checkReport(report)
  return renderers[format](report, options)
}

const isText = (value: unknown): boolean => typeof value === 'string'
const isNames = (value: unknown): boolean => Array.isArray(value) && value.every(isText)
const isMoment = (value: unknown): boolean => value === null || Number.isFinite(value)
const isPause = (pause: unknown): boolean =>
  isRecord(pause)
  && ['waiting', 'queued', 'retrying'].includes(pause.state as string)
  && [pause.startMs, pause.endMs].every(Number.isFinite)

type Shape<T> = Record<keyof T, (value: unknown) => boolean>

const reportShape: Shape<Omit<Report, 'version'>> = {
  state: isText,
  totalMs: Number.isFinite,
  serialMs: Number.isFinite,
  criticalPath: isNames,
  limitedBy: isText,
  concurrency: isMoment,
  components: Array.isArray
}

const entryShape: Shape<ReportEntry> = {
  name: isText,
  kind: isText,
  state: isText,
  dependsOn: isNames,
  gating: is.boolean.test,
  addedMs: Number.isFinite,
  startMs: isMoment,
  endMs: isMoment,
  durationMs: Number.isFinite,
  waitingMs: Number.isFinite,
  queuedMs: Number.isFinite,
  backoffMs: Number.isFinite,
  threadMs: Number.isFinite,
  attempts: Number.isFinite,
  pauses: (value) => Array.isArray(value) && value.every(isPause),
  error: (value) => value === undefined || isText(value)
}

function checkReport (report: unknown): void {
  if (!isRecord(report)) {
    throw errors.badReport(`expected the object that report() returns, but it is ${describe(report)}`)
  }
  if (report.version !== 1) {
    throw errors.badReport(`its version is ${describe(report.version)}, and this release reads version 1`)
  }
  checkFields(report, reportShape, '')
  for (const [i, entry] of (report.components as unknown[]).entries()) {
    checkFields(Object(entry), entryShape, `components[${i}].`)
  }
}

function checkFields (record: Record<string, unknown>, shape: Shape<Record<string, unknown>>, path: string): void {
  for (const key in shape) {
    if (!shape[key]!(record[key])) throw errors.badReport(`"${path}${key}" cannot be ${describe(record[key])}`)
  }
}
