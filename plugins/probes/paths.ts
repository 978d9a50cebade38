// Matches a URL to a probe as the app's router does, for the listener that has no router.
import type { FastifyInstance } from 'fastify'
import type { Probe, ProbeSettings } from '../options.js'

type RouterOptions = Partial<
  Record<'caseSensitive' | 'ignoreDuplicateSlashes' | 'ignoreTrailingSlash' | 'useSemicolonDelimiter', boolean>
>

export function probeMatcher (root: FastifyInstance, settings: ProbeSettings): (url: string) => Probe | undefined {
  // Each can be given at the top or in routerOptions, and Fastify reports the default in the other place.
  const top = root.initialConfig as RouterOptions & { routerOptions?: RouterOptions }
  const has = (name: keyof RouterOptions, value = true): boolean =>
    top[name] === value || top.routerOptions?.[name] === value
  const pathEnd = has('useSemicolonDelimiter') ? /[?#;]/ : /[?#]/

  function normalize (path: string): string {
    if (has('ignoreDuplicateSlashes')) path = path.replace(/\/{2,}/g, '/')
    if (has('ignoreTrailingSlash')) path = path.replace(/(?<=.)\/$/, '')
    return has('caseSensitive', false) ? path.toLowerCase() : path
  }

  return (url) => {
    try {
      const path = normalize(decodeURI(url.replace(/^https?:\/\/[^/?#]*/i, '').split(pathEnd, 1)[0] || '/'))
      return settings.paths.find(([, each]) => normalize(each) === path)?.[0]
    } catch {
      // The URL has a broken escape.
      return undefined
    }
  }
}
