// A throwaway Kubernetes API server on loopback, with no kubelet, for checking manifests.
import { execFileSync, spawnSync } from 'node:child_process'
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { existsSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { freePort } from '../test/support/net.js'
import { serve } from './servers.js'

const PREFIX = join(homedir(), '.cache/fastify-async-init/kubernetes')
const PACKAGES = ['kubernetes-server', 'kubernetes-client', 'etcd']

/** Installs conda-forge's builds on first use. */
function program (name) {
  const path = join(PREFIX, 'bin', name)
  if (existsSync(path)) return path
  if (spawnSync('micromamba', ['--version']).error) {
    throw new Error(`micromamba is not installed. It is needed to get ${PACKAGES.join(', ')} from conda-forge`)
  }
  const channel = ['--override-channels', '--channel', 'conda-forge']
  execFileSync('micromamba', ['create', '--quiet', '--yes', '--prefix', PREFIX, ...channel, ...PACKAGES])
  return path
}

/** Resolves with { kubectl(args, input), remove }. */
export async function apiServer () {
  const peer = `http://127.0.0.1:${await freePort()}`
  const etcd = await serve((_dir, port) => {
    const url = `http://127.0.0.1:${port}`
    const peers = [`--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`]
    const clients = [`--listen-client-urls=${url}`, `--advertise-client-urls=${url}`]
    return { command: program('etcd'), args: [...clients, ...peers, `--initial-cluster=default=${peer}`], url }
  })
  const token = randomUUID()
  let folder
  const server = await serve((dir, port) => {
    folder = dir
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
    writeFileSync(join(dir, 'key.pem'), privateKey.export({ type: 'sec1', format: 'pem' }))
    writeFileSync(join(dir, 'tokens.csv'), `${token},test,test\n`)
    writeFileSync(join(dir, 'config'), '')
    return {
      command: program('kube-apiserver'),
      args: [
        `--etcd-servers=${etcd.url}`, '--bind-address=127.0.0.1', `--secure-port=${port}`, '--cert-dir=.',
        '--advertise-address=127.0.0.1', '--endpoint-reconciler-type=none', '--service-cluster-ip-range=10.0.0.0/24',
        '--token-auth-file=tokens.csv', '--service-account-issuer=test', '--service-account-key-file=key.pem',
        '--service-account-signing-key-file=key.pem'
      ],
      url: `https://127.0.0.1:${port}`,
      stopWith: 'SIGKILL'
    }
  })
  // An empty kubeconfig, so that no command can reach a cluster of the developer's.
  const access = [
    `--kubeconfig=${folder}/config`, `--cache-dir=${folder}`, `--server=${server.url}`, `--token=${token}`,
    `--certificate-authority=${folder}/apiserver.crt`
  ]
  const kubectl = (args, input) => spawnSync(program('kubectl'), [...access, ...args], { input, encoding: 'utf8' })
  const deadline = Date.now() + 120_000
  for (let answer; (answer = kubectl(['get', '--raw', '/readyz'])).status !== 0; await sleep(200)) {
    if (Date.now() > deadline) throw new Error(`The API server did not become ready: ${answer.stderr}`)
  }
  return { kubectl, remove: () => server.remove().then(etcd.remove) }
}
