// Applies the example's manifests to a real API server, as a dry run.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { apiServer } from '../../../scripts/kubernetes.js'
import { ROOT } from '../../support/process.js'

const DIR = join(ROOT, 'example-server/k8s')
const { kubectl, remove } = await apiServer()
t.teardown(remove)
kubectl(['create', 'namespace', 'strict'])
kubectl(['label', 'namespace', 'strict', 'pod-security.kubernetes.io/warn=restricted'])

const apply = (source, input) =>
  kubectl(['apply', '--namespace=strict', '--dry-run=server', '--validate=strict', '--filename', source], input)
const applyEdited = (from, to) => apply('-', readFileSync(join(DIR, 'deployment.yaml'), 'utf8').replace(from, to))

t.test('they are accepted with no warning under Pod Security "restricted"', async (t) => {
  const { status, stdout, stderr } = apply(DIR)
  t.strictSame({ status, stderr }, { status: 0, stderr: '' })
  t.strictSame(stdout.match(/^\w+(?=.* created)/gm),
    ['deployment', 'job', 'poddisruptionbudget', 'service', 'deployment'])
})

t.test('controls: a weaker profile is warned of, and a misspelt field is refused', async (t) => {
  t.match(applyEdited('RuntimeDefault', 'Unconfined'), { status: 0, stderr: /would violate PodSecurity "restricted/ })
  t.match(applyEdited('periodSeconds', 'periodSecond'), { status: 1, stderr: /unknown field.*periodSecond"/ })
})
