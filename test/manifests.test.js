import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Deployment } from 'kubernetes-models/apps/v1'
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1'
import { Service } from 'kubernetes-models/v1'
import t from 'tap'
import { parse } from 'yaml'
import { ROOT } from './support/process.js'

const dir = join(ROOT, 'example-server/k8s')
const manifests = Object.fromEntries(
  readdirSync(dir)
    .map((name) => parse(readFileSync(join(dir, name), 'utf8')))
    .map((each) => [each.kind, each])
)
const models = { Deployment, PodDisruptionBudget, Service }
const validate = (manifest) => new models[manifest.kind](manifest).validate()

/** The schema lets unknown fields pass. A field that it knows refuses a value of no JSON type. */
function unknownFields (manifest, part = manifest, path = '') {
  return Object.entries(part).flatMap(([key, value]) => {
    part[key] = Symbol('wrong')
    let known = false
    try {
      validate(manifest)
    } catch {
      known = true
    }
    part[key] = value
    if (!known) return [path + key]
    return typeof value === 'object' ? unknownFields(manifest, value, `${path}${key}.`) : []
  })
}

t.test('the manifests obey the Kubernetes schema', async (t) => {
  t.same(Object.keys(manifests).sort(), Object.keys(models))
  for (const manifest of Object.values(manifests)) {
    t.doesNotThrow(() => validate(manifest))
    t.same([manifest.apiVersion, unknownFields(manifest)], [models[manifest.kind].apiVersion, []])
  }
})

t.test('a wrong type and a misspelt field are both seen', async (t) => {
  const wrong = structuredClone(manifests.Deployment)
  wrong.spec.template.spec.containers[0].readinessProbe.periodSecond = 1
  t.same(unknownFields(wrong), ['spec.template.spec.containers.0.readinessProbe.periodSecond'])
  wrong.spec.replicas = 'three'
  t.throws(() => validate(wrong), /replicas/)
})

t.test('they fit each other and the app', async (t) => {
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

  t.same(
    probes.map(({ httpGet }) => [httpGet.path, portOf(httpGet.port)]),
    ['/startup', '/ready', '/live'].map((path) => [path, probePort])
  )
  t.equal(portOf(manifests.Service.spec.ports[0].targetPort), 3000)
  t.same(
    [
      manifests.Deployment.spec.selector.matchLabels,
      manifests.Service.spec.selector,
      manifests.PodDisruptionBudget.spec.selector.matchLabels
    ],
    [labels, labels, labels]
  )
  t.ok(pod.terminationGracePeriodSeconds * 1000 > shutdownMs, 'the app ends before SIGKILL')
  t.ok(
    probes[0].periodSeconds * probes[0].failureThreshold > 300,
    'the default startupTimeout passes before the kubelet gives up'
  )
})
