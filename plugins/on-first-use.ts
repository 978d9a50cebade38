// Lazy entry points for the functions that many programs never call. scripts/build.js gives each its own bundle, which
// loads at the first call. The paths in `require` are literals, so that an app's bundler can follow them.
type Groups = typeof import('./parallel/group.js')
/** @internal */
type Installer = typeof import('./install.js')
type Renderers = typeof import('../src/report/render/index.js')

/** @internal */
export const install: Installer['install'] = (...args) => (require('./install.js') as Installer).install(...args)

/**
 * Wraps a plugin, so that the plugins it registers start concurrently. Their hooks, routes and decorators are still
 * added in the order of registration.
 * @example
 * app.register(parallel(async (app) => {
 *   app.register(fastifyRedis, { url })
 *   app.register(fastifyMysql, { connectionString })
 * }, { only: ['@fastify/redis', '@fastify/mysql'] }))
 */
export const parallel: Groups['parallel'] = (...args) => (require('./parallel/group.js') as Groups).parallel(...args)

/**
 * Renders a boot report, fresh or read back from JSON, as 'text' (the default), 'html' or 'trace'. `options` apply only
 * to 'text'.
 * @example
 * console.log(renderReport(app.asyncInit.report()))
 * await writeFile('boot.html', renderReport(app.asyncInit.report(), 'html'))
 */
export const renderReport: Renderers['renderReport'] = (...args) =>
  (require('../src/report/render/index.js') as Renderers).renderReport(...args)
