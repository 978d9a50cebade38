// Warns of a common mistake in Kubernetes: a server that the kubelet's probes cannot reach.
import type { AddressInfo } from 'node:net'
import type { Log } from '../log/logger.js'

/** In a Kubernetes pod, warns of a server that is bound to loopback alone. */
export function warnIfUnreachable (log: Log, what: string, addresses: (AddressInfo | string)[]): void {
  const loopback = addresses.every(
    (each) => typeof each !== 'string' && /^(127\.|::1$|::ffff:127\.)/.test(each.address)
  )
  if (!loopback || !process.env.KUBERNETES_SERVICE_HOST) return
  log.warn(
    `${what} is bound to loopback, where the kubelet cannot reach it: probes go to the pod's IP. `
    + `Use the host "0.0.0.0" or "::"`
  )
}
