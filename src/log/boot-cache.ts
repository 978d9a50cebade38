// What a scope knows of the boot cache, which leaves word of itself on `process`.

/** A line on how the cache has done, if it is on. */
export function cacheSummary (): string | undefined {
  return (Reflect.get(process, Symbol.for('fastify-async-init.cache')) as { summary (): string } | undefined)?.summary()
}
