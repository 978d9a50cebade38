// What Fastify makes of a plugin function: the symbols on it, its name and how it is called.
// fastify-plugin sets the symbols in published plugins, so Fastify's lib/plugin-utils.js cannot stop reading them.
import type { FastifyInstance } from 'fastify'
import type { PluginMetadata } from 'fastify-plugin'
import { whenDone } from '../../src/support/promises.js'

export type Plugin = ((app: FastifyInstance, options: unknown, done: (error?: unknown) => void) => unknown)
  & Record<symbol, unknown>

/** Set by fastify-plugin: the plugin gets no context of its own. */
export const kSkipOverride = Symbol.for('skip-override')
const kDisplayName = Symbol.for('fastify.display-name')
const kMeta = Symbol.for('plugin-meta')
/** Under this key, what `parallel()` returns keeps the plugin that it wraps and its options. */
export const kBody = Symbol.for('fastify-async-init.group')

export function metaOf (plugin: Plugin): PluginMetadata {
  return plugin[kMeta] ?? {}
}

export function isEncapsulated (plugin: Plugin): boolean {
  return !plugin[kSkipOverride]
}

export function nameOf (plugin: Plugin): string {
  // fastify-plugin numbers the names that it makes up, in the order of import.
  return metaOf(plugin).name?.replace(/-auto-\d+$/, '') || plugin.name || 'anonymous'
}

/** The name that Fastify shows in `pluginName`. That of an anonymous function is the start of its source. */
export function displayNameOf (plugin: Plugin): string {
  const given = plugin[kDisplayName] as string | undefined
  return given || plugin.name || String(plugin).split('\n', 2).map((line) => line.trim()).join(' -- ')
}

/** A module stands for its default export. */
export function unwrap (source: unknown): unknown {
  const inner = typeof source === 'object' && (source as { default?: unknown } | null)?.default
  return typeof inner === 'function' ? inner : source
}

/** Fastify refuses an async function that also takes `done`. */
export function isPlugin (value: unknown): value is Plugin {
  return typeof value === 'function' && !(value.constructor.name === 'AsyncFunction' && value.length === 3)
}

/** Gives `wrapper` all that Fastify reads from `plugin`, so that it is named, checked and scoped alike. */
export function disguise<T extends object> (wrapper: T, plugin: Plugin): T {
  Object.defineProperty(wrapper, 'name', { value: plugin.name })
  return Object.assign(wrapper, {
    [kSkipOverride]: plugin[kSkipOverride],
    [kDisplayName]: displayNameOf(plugin),
    [kMeta]: plugin[kMeta]
  })
}

export function callPlugin (plugin: Plugin, app: FastifyInstance, options: unknown): Promise<void> {
  return whenDone(plugin.length >= 3, (done) => plugin(app, options, done))
}
