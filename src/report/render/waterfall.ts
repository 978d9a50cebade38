// Lays out paragraphs, tables and time bars as text, for a terminal or a pipe.
import { formatMs, printable } from '../../support/text.js'
import type { TextOptions } from '../../types.js'
import { extentOf, type Span } from './timeline.js'

export interface TextRow {
  name: string
  /** Figures, right-aligned under the headings. */
  cells: string[]
  spans: Span[]
  tone?: 'critical' | 'failed'
}

const GLYPHS = { running: '█', retrying: '~', queued: '░', waiting: '·' }
const COLORS = { critical: 33, failed: 31, plain: 36, dim: 2 }
const NARROWEST = 20
const NARROWEST_BAR = 10
// Patterns for characters that take two columns, and none. They are strings, because even parsing them as regular
// expression literals loads Unicode tables, which would slow every import.
const WIDE = String.raw`\p{Emoji_Presentation}|`
  + String.raw`[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff`
  + String.raw`\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}]`
const UNSEEN = String.raw`[\p{M}\u200b-\u200d]`

/** Collects lines of output that fit the terminal's width. */
export class Sheet {
  readonly #lines: string[] = []
  readonly #width: number
  readonly #color: boolean

  constructor ({ width, color }: TextOptions) {
    const { stdout, env } = process
    this.#width = Math.max(width ?? (stdout.columns || 80), NARROWEST)
    this.#color = color ?? (stdout.isTTY === true && !env.NO_COLOR && env.TERM !== 'dumb')
  }

  /** Adds a paragraph, wrapped to the width. Lines after the first are indented. */
  say (text = '', tone?: keyof typeof COLORS): this {
    let rest = printable(text)
    do {
      const fits = cut(rest, this.#width)
      const space = fits.length < rest.length ? rest.lastIndexOf(' ', fits.length) : -1
      const line = space > 2 ? rest.slice(0, space) : fits
      this.#lines.push(this.#paint(line, tone))
      rest = rest.slice(line.length).trimStart()
      rest &&= `  ${rest}`
    } while (rest)
    return this
  }

  table (headings: string[], rows: TextRow[], totalMs: number): this {
    const names = rows.map((row) => printable(row.name))
    const sizes = headings.map((heading, i) => widest([heading, ...rows.map((row) => row.cells[i]!)]))
    const used = (): number => sizes.reduce((sum, size) => sum + size + 2, 2)
    // In a narrow terminal, drop columns from the right.
    while (sizes.length > 1 && this.#width - used() < Math.min(widest(names), 16) + 2 * NARROWEST_BAR) sizes.pop()
    const room = this.#width - used()
    const nameSize = Math.min(widest(names), Math.max(Math.floor(room * 0.55), Math.min(room, 12)))
    const barSize = room - nameSize - 2 >= NARROWEST_BAR ? room - nameSize - 2 : 0
    const extent = extentOf(totalMs, rows)
    const line = (mark: string, name: string, cells: string[], bar: string): string =>
      [`${mark} ${fit(name, nameSize)}`, ...sizes.map((size, i) => cells[i]!.padStart(size)), bar].join('  ').trimEnd()

    this.#lines.push(
      this.#paint(line(' ', '', headings, barSize ? `0${formatMs(extent).padStart(barSize - 1)}` : ''), 'dim')
    )
    for (const [i, { cells, spans, tone }] of rows.entries()) {
      const bar = drawBar(spans, extent, barSize).replace(/█+|[^█ ]+/g, (run) =>
        this.#paint(run, run[0] === '█' ? (tone ?? 'plain') : 'dim')
      )
      this.#lines.push(line(tone === 'failed' ? '!' : tone === 'critical' ? '*' : ' ', names[i]!, cells, bar))
    }
    return this
  }

  /** Adds lines of code for the reader to paste, which are never wrapped. */
  code (lines: string[]): this {
    for (const line of lines) this.#lines.push(`     ${this.#paint(printable(line), 'plain')}`)
    return this
  }

  /** Adds rows of a name and figures, each with a bar for its `share` of the room that is left. */
  bars (rows: { name: string, cells: string[], share: number }[]): this {
    const lines = this.#align(rows.map(({ name, cells }) => [`  ${name}`, ...cells]))
    for (const [i, line] of lines.entries()) {
      const size = Math.round(Math.max(Math.min(this.#width, 100) - widthOf(line) - 2, 0) * rows[i]!.share)
      this.#lines.push(size > 0 ? `${line}  ${this.#paint(GLYPHS.running.repeat(size), 'plain')}` : line)
    }
    return this
  }

  /** Adds rows of a name and figures. Each row may end in a note: the first of its `notes.texts` that fits. */
  list (headings: string[], rows: string[][], notes?: { heading: string, texts: string[][] }): this {
    const table = [headings, ...rows.map(([name, ...cells]) => [`  ${name}`, ...cells])]
    const texts = notes ? [[notes.heading], ...notes.texts].map((each) => each.map(printable)) : []
    const kept = Math.min(widest(texts.map((each) => each.at(-1)!)), this.#width >> 1)
    for (const [i, line] of this.#align(table, kept && kept + 2).entries()) {
      const room = this.#width - widthOf(line) - 2
      const fitting = texts[i]?.find((text) => widthOf(text) <= room) ?? texts[i]?.at(-1)
      const note = fitting && room >= NARROWEST_BAR ? `  ${squeeze(fitting, room)}` : ''
      this.#lines.push(this.#paint(line + note, i === 0 ? 'dim' : undefined))
    }
    return this
  }

  toString (): string {
    return `${this.#lines.join('\n')}\n`
  }

  /** Pads the cells into columns. Shortens names to leave `kept` characters free, as long as they stay readable. */
  #align (table: string[][], kept = 0): string[] {
    const rows = table.map((row) => row.map(printable))
    const [longest, ...sizes] = rows[0]!.map((_, i) => widest(rows.map((row) => row[i]!)))
    const room = this.#width - sizes.reduce((sum, size) => sum + size + 2, 0)
    const nameSize = Math.min(longest!, Math.max(room - kept, room >> 1, 8))
    return rows.map(([name, ...cells]) => cut(
      [fit(squeeze(name!, nameSize), nameSize), ...cells.map((cell, i) => cell.padStart(sizes[i]!))].join('  '),
      this.#width
    ))
  }

  #paint (text: string, tone?: keyof typeof COLORS): string {
    return this.#color && tone ? `\x1b[${COLORS[tone]}m${text}\x1b[0m` : text
  }
}

function drawBar (spans: Span[], extent: number, size: number): string {
  const cells = new Array<string>(size).fill(' ')
  const cell = (ms: number): number => Math.max(Math.round(ms / extent * size), 0)
  for (const span of spans) cells.fill(GLYPHS[span.state], cell(span.startMs), cell(span.endMs))
  // Every running span gets at least one cell, however short it is.
  for (const span of spans) {
    if (span.state === 'running' && size > 0) cells[Math.min(cell(span.startMs), size - 1)] = GLYPHS.running
  }
  return cells.join('')
}

function charWidth (char: string): number {
  if (char < '\u0300' || char === '\ufe0f') return 1
  return new RegExp(WIDE, 'u').test(char) ? 2 : new RegExp(UNSEEN, 'u').test(char) ? 0 : 1
}

function widthOf (text: string): number {
  let width = 0
  for (const char of text) width += charWidth(char)
  return width
}

function widest (texts: string[]): number {
  return texts.reduce((most, text) => Math.max(most, widthOf(text)), 0)
}

/** Shortens `text` with an ellipsis in the middle, since the end of a path says the most. */
function squeeze (text: string, size: number): string {
  if (widthOf(text) <= size) return text
  const start = cut(text, Math.floor(size / 4))
  const end = cut([...text].reverse().join(''), size - widthOf(start) - 1)
  return `${start}…${[...end].reverse().join('')}`
}

/** The longest prefix of `text` that takes at most `size` columns. */
function cut (text: string, size: number): string {
  let length = 0
  for (const char of text) {
    if ((size -= charWidth(char)) < 0) break
    length += char.length
  }
  return text.slice(0, length)
}

function fit (text: string, size: number): string {
  const shown = widthOf(text) > size ? `${cut(text, size - 1)}…` : text
  return shown + ' '.repeat(Math.max(size - widthOf(shown), 0))
}
