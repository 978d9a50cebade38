// The reasons why a module cannot be rewritten, or an import cannot be deferred. Users see them in the output.

export const USED = 'the boot uses it'
export const FOR_EFFECTS = 'it is imported for its effects alone'

/** Thrown for a module that would behave differently once rewritten. The message is the reason that users see. */
export class Unsupported extends Error {}

/** Returns what `make` returns, or the reason if it throws `Unsupported` or overflows the stack. */
export function resultOrReason<T> (make: () => T): T | string {
  try {
    return make()
  } catch (error) {
    if (error instanceof RangeError) return 'its code is nested too deeply'
    if (error instanceof Unsupported) return error.message
    throw error
  }
}
