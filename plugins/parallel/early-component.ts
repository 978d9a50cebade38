import type { FastifyInstance } from 'fastify'
import type { Spec } from '../../src/component.js'
import type { Host } from '../host.js'
import { Ledger } from './ledger.js'

/** Starts a group's component ahead of its turn. Returns what to call on that turn. */
export function startEarly (host: Host, base: FastifyInstance, spec: Spec): () => void {
  const { boot } = host
  const first = boot.tasks.length
  const ledger = new Ledger(() => spec.name, () => [])
  let early = true
  const look = (key: string | symbol): boolean => {
    if (early && !(key in base)) ledger.miss('decorator', key)
    return key in base
  }
  // Its init sees the app itself, but what it looks for in vain is noted.
  boot.add([spec], new Proxy(base, {
    get: (_base, key, receiver) => key === 'hasDecorator' ? look : look(key) ? Reflect.get(base, key, receiver) : undefined,
    has: (_base, key) => look(key)
  }))
  const addedAny = boot.tasks.length > first

  return () => {
    early = false
    const earlyRead = ledger.findEarlyRead(base, undefined)
    if (earlyRead) boot.fail(earlyRead)
    else if (addedAny) host.closeHere(first)
  }
}
