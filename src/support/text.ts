// Helpers for the text of messages: escaping, quoting and formatting.

// Control characters, line separators and the marks that reorder text.
// eslint-disable-next-line no-control-regex
const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g

/** Escapes control characters, so that a user's text stays on one line and cannot inject terminal escape sequences. */
export function printable (text: string): string {
  return text.replace(UNPRINTABLE, (char) =>
    char === '\n' ? '\\n' : `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

export function quote (name: string): string {
  return `"${printable(name)}"`
}

/** Quotes the first few names and counts the rest. */
export function listNames (items: readonly { name: string }[], most = 20): string {
  if (items.length === 0) return 'none'
  const shown = items.slice(0, most).map((item) => quote(item.name)).join(', ')
  return items.length > most ? `${shown} and ${items.length - most} more` : shown
}

/** The message of whatever was thrown, which need not be an Error. */
export function messageOf (thrown: unknown): string {
  if (typeof thrown === 'string') return thrown
  const { message, errors } = Object(thrown) as Partial<AggregateError>
  if (typeof message === 'string' && message !== '') return message
  // A refused connection to a host with two addresses is an AggregateError with no message.
  if (Array.isArray(errors) && errors.length > 0) return errors.map(messageOf).join('; ')
  return thrown instanceof Error
    ? thrown.name
    : process.getBuiltinModule('node:util').inspect(thrown, { depth: 1, breakLength: Infinity })
}

export function formatMs (ms: number): string {
  if (ms >= 10_000) return `${(ms / 1000).toFixed(1)} s`
  return `${ms >= 10 || ms === 0 ? Math.round(ms) : ms.toFixed(1)} ms`
}

/** Whether an environment variable turns its feature off, as in `ASYNC_INIT_CACHE=off` or `ASYNC_INIT_PARALLEL=0`. */
export function meansOff (value: string | undefined): boolean {
  return /^\s*(off|false|0|no?|none|disabled?)\s*$/i.test(value ?? '')
}

/** A number with its noun: "1 file", "2 files". */
export const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`
