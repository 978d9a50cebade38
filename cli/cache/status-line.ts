// The status line, which says on a terminal what the command is doing. It is not written to a pipe or a file.
const CLEAR = '\r\x1b[K'

export class StatusLine {
  readonly onTerminal = process.stderr.isTTY && process.env.TERM !== 'dumb'
  #text = ''
  /** The app's output has stopped in the middle of a line, which drawing would wipe. */
  #midLine = false

  show (text: string): void {
    // A line that wraps could not be cleared.
    this.#text = text.slice(0, (process.stderr.columns || 80) - 1)
    if (this.onTerminal && !this.#midLine) process.stderr.write(CLEAR + this.#text)
  }

  /** Writes the app's output above the line. */
  readonly pass = (chunk: Buffer): void => {
    if (!this.#midLine) process.stderr.write(CLEAR)
    process.stderr.write(chunk)
    this.#midLine = chunk.at(-1) !== 0x0a
    this.show(this.#text)
  }

  end (): void {
    if (this.#midLine) process.stderr.write('\n')
    this.#midLine = false
    this.show('')
  }
}
