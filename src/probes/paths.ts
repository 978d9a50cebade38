// Matches a URL to a probe as the host's router does, for the listener that has no router.
import type { UrlRules } from '../host.js'
import type { Probe, ProbeSettings } from '../options.js'

/** Returns the probe with its path. */
export function matchProbe (url: string, { paths }: ProbeSettings, rules: UrlRules): [Probe, string] | undefined {
  function normalize (path: string): string {
    if (rules.ignoreDuplicateSlashes) path = path.replace(/\/{2,}/g, '/')
    if (rules.ignoreTrailingSlash) path = path.replace(/(?<=.)\/$/, '')
    return rules.ignoreCase ? path.toLowerCase() : path
  }

  const pathEnd = rules.useSemicolonDelimiter ? /[?#;]/ : /[?#]/
  try {
    const path = normalize(decodeURI(url.replace(/^https?:\/\/[^/?#]*/i, '').split(pathEnd, 1)[0] || '/'))
    return paths.find(([, each]) => normalize(each) === path)
  } catch {
    // The URL has a broken escape.
    return undefined
  }
}
