import { readdirSync, readFileSync } from 'node:fs'
import { join, parse as parsePath } from 'node:path'
import t from 'tap'
import { parse } from 'yaml'
import { config } from '../../example-server/dist/config.js'
import { ROOT } from '../support/process.js'

const dir = join(ROOT, 'example-server/k8s')
const manifests = Object.fromEntries(
  readdirSync(dir).map((name) => [parsePath(name).name, parse(readFileSync(join(dir, name), 'utf8')).spec])
)
const { deployment, worker, job, service, 'pod-disruption-budget': budget } = manifests
const containerOf = ({ template }) => template.spec.containers[0]
const portOf = (spec, name) => containerOf(spec).ports.find((port) => port.name === name).containerPort

t.test('the Deployments fit their probes', async (t) => {
  for (const spec of [deployment, worker]) {
    const { env, startupProbe, readinessProbe, livenessProbe } = containerOf(spec)
    const probePort = Number(env.find((each) => each.name === 'PROBE_PORT').value)
    t.strictSame(
      [startupProbe, readinessProbe, livenessProbe].map(({ httpGet }) => [httpGet.path, portOf(spec, httpGet.port)]),
      ['/startup', '/ready', '/live'].map((path) => [path, probePort])
    )
    t.strictSame(spec.selector.matchLabels, spec.template.metadata.labels)
    t.ok(startupProbe.periodSeconds * startupProbe.failureThreshold > 300,
      'the default startupTimeout passes before the kubelet gives up')
  }
})

t.test('the Service and the budget select the service\'s pods alone', async (t) => {
  const [labels, ...others] = [deployment, worker, job].map(({ template }) => template.metadata.labels)
  t.strictSame([service.selector, budget.selector.matchLabels], [labels, labels])
  for (const other of others) t.not(other.app, labels.app)
  t.equal(portOf(deployment, service.ports[0].targetPort), 3000)
  t.equal(budget.unhealthyPodEvictionPolicy, 'AlwaysAllow', 'unready pods block no drain')
})

t.test('each process ends before SIGKILL', async (t) => {
  for (const { template } of [deployment, worker, job]) {
    t.ok(template.spec.terminationGracePeriodSeconds * 1000 > config.shutdown.timeout)
  }
})
