// Matches a URL to a probe by the same rules as the app's router. The probe port has no router of its own.
import type { UrlRules } from '../host.js'
import type { Probe, ProbeSettings } from '../options.js'

/** Returns the probe that `url` asks for and its configured path, or `undefined` if it is no probe's. */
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
    // `decodeURI` has thrown for a malformed percent escape.
    return undefined
  }
}
