// How Fastify reads a plugin function: the symbols on it, its name and how it is called. fastify-plugin sets these
// symbols in published plugins, so Fastify cannot stop reading them.
// https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-utils.js
// https://github.com/fastify/fastify-plugin/blob/v6.0.1/index.js
import type { FastifyInstance } from 'fastify'
import type { PluginMetadata } from 'fastify-plugin'
import { whenDone } from '../../src/support/promises.js'

export type Plugin = ((app: FastifyInstance, options: unknown, done: (error?: unknown) => void) => unknown)
  & Record<symbol, unknown>

/** Set by fastify-plugin: the plugin gets no context of its own. */
export const kSkipOverride = Symbol.for('skip-override')
export const kDisplayName = Symbol.for('fastify.display-name')
const kMeta = Symbol.for('plugin-meta')
/** The key under which the result of `parallel()` keeps the wrapped plugin and the group's options. */
export const kBody = Symbol.for('fastify-async-init.group')

export function metaOf (plugin: Plugin): PluginMetadata {
  return plugin[kMeta] ?? {}
}

export function isEncapsulated (plugin: Plugin): boolean {
  return !plugin[kSkipOverride]
}

/** For an unnamed plugin, fastify-plugin makes up a name such as "db-auto-3", whose number depends on import order. */
export function withoutAutoSuffix (name: string | undefined): string | undefined {
  return name?.replace(/-auto-\d+$/, '')
}

export function nameOf (plugin: Plugin): string {
  return withoutAutoSuffix(metaOf(plugin).name) || plugin.name || 'anonymous'
}

/** The name that Fastify shows in `pluginName`. For an anonymous function, that is the start of its source. */
export function displayNameOf (plugin: Plugin): string {
  const given = plugin[kDisplayName] as string | undefined
  return given || plugin.name || String(plugin).split('\n', 2).map((line) => line.trim()).join(' -- ')
}

/** Returns a module's default export, as `register` does, and anything else unchanged. */
export function unwrap (source: unknown): unknown {
  const inner = typeof source === 'object' && (source as { default?: unknown } | null)?.default
  return typeof inner === 'function' ? inner : source
}

/** Tells whether Fastify would accept the value as a plugin. It refuses an async function that also takes `done`. */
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
