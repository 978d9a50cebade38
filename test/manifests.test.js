import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { parse } from 'yaml'
import { ROOT } from './support/process.js'

const dir = join(ROOT, 'example-server/k8s')
const manifests = Object.fromEntries(
  readdirSync(dir)
    .map((name) => parse(readFileSync(join(dir, name), 'utf8')))
    .map((each) => [each.kind, each])
)

t.test('the manifests fit each other and the app', async (t) => {
  const { metadata: { labels }, spec: pod } = manifests.Deployment.spec.template
  const [container] = pod.containers
  const portOf = (name) => container.ports.find((port) => port.name === name).containerPort
  const probePort = Number(container.env.find((each) => each.name === 'PROBE_PORT').value)
  const probes = [container.startupProbe, container.readinessProbe, container.livenessProbe]
  const shutdownMs = Number(
    readFileSync(join(ROOT, 'example-server/app.ts'), 'utf8')
      .match(/shutdown: .*timeout: ([\d_]+)/)[1]
      .replace('_', '')
  )

  t.strictSame(
    probes.map(({ httpGet }) => [httpGet.path, portOf(httpGet.port)]),
    ['/startup', '/ready', '/live'].map((path) => [path, probePort])
  )
  t.equal(portOf(manifests.Service.spec.ports[0].targetPort), 3000)
  t.strictSame(
    [
      manifests.Deployment.spec.selector.matchLabels,
      manifests.Service.spec.selector,
      manifests.PodDisruptionBudget.spec.selector.matchLabels
    ],
    [labels, labels, labels]
  )
  t.equal(manifests.PodDisruptionBudget.spec.unhealthyPodEvictionPolicy, 'AlwaysAllow', 'unready pods block no drain')
  t.ok(pod.terminationGracePeriodSeconds * 1000 > shutdownMs, 'the app ends before SIGKILL')
  t.ok(
    probes[0].periodSeconds * probes[0].failureThreshold > 300,
    'the default startupTimeout passes before the kubelet gives up'
  )
})
