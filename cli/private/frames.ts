// The files and functions of Node and Fastify by which the profiler tells what a sampled stack is doing. Node's are
// in lib/internal/. Time under one that has been renamed goes to its caller, and the totals stay right.

export const BUILTIN_LOADER = 'node:internal/bootstrap/realm'
export const LOADER = /^node:internal\/(modules\/|deps\/(cjs-module-lexer|amaro))/
export const LOADER_THREAD = 'node:internal/modules/esm/hooks'
export const LOADER_HOOKS = 'node:internal/modules/customization_hooks'
export const SOURCE_MAPS = 'node:internal/source_map/source_map_cache'
export const RESOLVER = /^node:internal\/modules\/(esm\/(resolve|get_format)|package_json_reader)$/
export const COMMONJS_RESOLVER = '_resolveFilename'
/** Fastify's lib/route.js and lib/plugin-override.js, which was lib/pluginOverride.js. */
export const WIRING_FILES = /[/\\]fastify[/\\]lib[/\\](route|plugin-?override)\.js$/i
