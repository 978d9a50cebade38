/** Where an Express app keeps its router: `router` in version 5, `_router` in 4. See its lib/application.js. */
export const ROUTER_KEYS: readonly PropertyKey[] = ['router', '_router']
