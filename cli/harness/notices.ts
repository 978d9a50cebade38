// Sentences that several commands print about a boot under the harness.
import { listNames } from '../../src/support/text.js'

/** Printed when the entry script has made a scope but no app. */
export const ENDED_AT_SCOPE = 'The entry had made no app, so only the boot of its scope is covered. No job was called.'

/** The advice for a boot that has stopped after it read the components in `blanks` as `undefined`. */
export function placeholderAdvice (blanks: readonly string[]): string[] {
  if (blanks.length === 0) return []
  const names = listNames(blanks.map((name) => ({ name })))
  return [`The boot had read ${names} as undefined, since no init runs here. Give ${blanks.length > 1 ? 'each' : 'it'} `
    + 'the field "placeholder", a function that returns a stand-in for the value.']
}

/** Adds that advice to the message of an error. */
export function withPlaceholderAdvice (message: string, blanks: readonly string[]): string {
  return blanks.length === 0 ? message : `${message.replace(/\.$/, '')}. ${placeholderAdvice(blanks).join('')}`
}
