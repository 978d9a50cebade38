// The private file and function names by which the profiler classifies a sampled stack. If Node or Fastify renames one,
// its time goes to its caller, and the totals stay right. Node's names are paths under lib/internal/, such as
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/hooks.js

export const BUILTIN_LOADER = 'node:internal/bootstrap/realm'
export const LOADER = /^node:internal\/(modules\/|deps\/(cjs-module-lexer|amaro))/
export const LOADER_THREAD = 'node:internal/modules/esm/hooks'
export const LOADER_HOOKS = 'node:internal/modules/customization_hooks'
export const SOURCE_MAPS = 'node:internal/source_map/source_map_cache'
export const RESOLVER = /^node:internal\/modules\/(esm\/(resolve|get_format)|package_json_reader)$/
export const COMMONJS_RESOLVER = '_resolveFilename'
/**
 * Fastify's lib/route.js and lib/plugin-override.js, which older versions call lib/pluginOverride.js. See
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-override.js
 */
export const WIRING_FILES = /[/\\]fastify[/\\]lib[/\\](route|plugin-?override)\.js$/i
