// What a command does when a private part of Node is not as expected.

function describe (part: string, loss: string): string {
  return `Node ${process.version} does not have ${part} as fastify-async-init expects, so ${loss}`
}

/**
 * Returns a private part of Node, or throws if it is missing. It is for parts without which a result would be wrong.
 */
export function expectOfNode<T> (value: T | undefined, part: string, loss: string): T {
  if (value === undefined) throw new Error(describe(part, loss))
  return value
}

export function warnOfNode (part: string, loss: string): void {
  process.emitWarning(describe(part, loss))
}
