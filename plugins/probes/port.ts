// Gives the probe port what it needs from a Fastify app: the router's URL rules, and a warning about unseen servers.
import type { FastifyInstance } from 'fastify'
import { say, type UrlRules } from '../../src/hosting.js'

/** How long `/ready` may fail only because no server is listening, before a warning is logged. */
const UNSEEN_MS = 10_000

type RouterOptions = Partial<
  Record<'caseSensitive' | 'ignoreDuplicateSlashes' | 'ignoreTrailingSlash' | 'useSemicolonDelimiter', boolean>
>

export function urlRulesOf (root: FastifyInstance): UrlRules {
  // Each can be given at the top or in routerOptions, and Fastify reports the default in the other place.
  const top = root.initialConfig as RouterOptions & { routerOptions?: RouterOptions }
  const has = (name: keyof RouterOptions, value = true): boolean =>
    top[name] === value || top.routerOptions?.[name] === value
  return {
    ignoreCase: has('caseSensitive', false),
    ignoreDuplicateSlashes: has('ignoreDuplicateSlashes'),
    ignoreTrailingSlash: has('ignoreTrailingSlash'),
    useSemicolonDelimiter: has('useSemicolonDelimiter')
  }
}

/** Makes `Traffic.noteUnserved`. It warns once, when the app has been ready for a while with no server known. */
export function unservedWarner (root: FastifyInstance): (path: string) => void {
  let warnAt: number | undefined
  return (path) => {
    if (Date.now() < (warnAt ??= Date.now() + UNSEEN_MS)) return
    warnAt = Infinity
    say(root.log, 'warn',
      `The app is ready, but ${path} on the probe port fails until a server listens for it. `
      + 'If you made the server, give it app.routing itself as the handler, and listen after app.ready()')
  }
}
