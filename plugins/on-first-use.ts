// The functions that many programs never call. scripts/build.js gives each a bundle of its own, which loads at the
// first call. The specifiers are literal, so that an app's bundler follows them.
type Groups = typeof import('./parallel/group.js')
/** @internal */
type Installer = typeof import('./install.js')
type Renderers = typeof import('../src/report/render/index.js')

/** @internal */
export const install: Installer['install'] = (...args) => (require('./install.js') as Installer).install(...args)

/** Wraps a plugin, so that the plugins it registers start concurrently and are applied in order. */
export const parallel: Groups['parallel'] = (...args) => (require('./parallel/group.js') as Groups).parallel(...args)

/** Renders a report, fresh or read back from JSON. `options` concern 'text' alone. */
export const renderReport: Renderers['renderReport'] = (...args) =>
  (require('../src/report/render/index.js') as Renderers).renderReport(...args)
