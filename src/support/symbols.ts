// Keys on `process` that the scope, the boot cache and the commands all read. Each of those is a bundle of its own, so
// the symbols come from the global registry.

/** The boot cache's `CacheHandle`. It is there once the cache has loaded, unless ASYNC_INIT_CACHE turns it off. */
export const kCache = Symbol.for('fastify-async-init.cache')

/** Set by the `cache` command before it loads the app. The value is a `FillMode`, such as 'plain'. */
export const kFilling = Symbol.for('fastify-async-init.filling')
