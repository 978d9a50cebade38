// The default `close` of a component.

/** Calls the value's `Symbol.asyncDispose` or `Symbol.dispose`, if it has one. */
export function dispose (value: unknown): unknown {
  const disposable = value as Partial<AsyncDisposable & Disposable> | null | undefined
  return (disposable?.[Symbol.asyncDispose] ?? disposable?.[Symbol.dispose])?.call(value)
}
