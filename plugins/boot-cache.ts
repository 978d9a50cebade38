// What the plugin knows of the boot cache, which leaves word of itself on `process`.
import type { Settings } from './options.js'

/** A line on how the cache has done, if it is on. */
export function cacheSummary (): string | undefined {
  return (Reflect.get(process, Symbol.for('fastify-async-init.cache')) as { summary (): string } | undefined)?.summary()
}

/** Gives every component the value `undefined`, in place of running its init. */
class OverrideAll extends Map<string, unknown> {
  override get size (): number {
    return Infinity
  }

  override has (): boolean {
    return true
  }
}

/** The `cache` command is running the app, only to load its code. */
export function isFillingCache (): boolean {
  return Symbol.for('fastify-async-init.filling') in process
}

/** Under that command no component starts and no probe listens. */
export function unlessFillingCache (settings: Settings): Settings {
  if (!isFillingCache()) return settings
  const probes = settings.probes && { ...settings.probes, port: undefined }
  return { ...settings, probes, overrides: new OverrideAll(), warmUp: undefined, shutdown: undefined }
}
