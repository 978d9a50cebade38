/**
 * Where an Express app keeps its router: `router` in version 5, `_router` in 4.
 * https://github.com/expressjs/express/blob/v5.3.0/lib/application.js
 */
export const ROUTER_KEYS: readonly PropertyKey[] = ['router', '_router']
