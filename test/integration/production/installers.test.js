// Under a seal, what a real installer changes takes effect on the next boot. Packages come from local tarballs.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import t from 'tap'
import { Project } from '../../cache/project.js'
import { launch } from '../../support/process.js'
import { MODULES } from './support.js'

const pnpm = [process.execPath, join(MODULES, 'pnpm/bin/pnpm.cjs'), 'install', '--offline', '--no-frozen-lockfile']
const INSTALLERS = {
  npm: ['npm', 'install', '--offline', '--no-audit', '--no-fund'],
  pnpm,
  'pnpm, hoisted': [...pnpm, '--config.node-linker=hoisted'],
  'Yarn 1': [process.execPath, join(MODULES, 'yarn/bin/yarn.js'), 'install', '--offline'],
  'Yarn 4': [process.execPath, join(MODULES, '@yarnpkg/cli-dist/bin/yarn.js'), 'install']
}

/** Each keeps its files in the project, and contacts nothing. */
const settingsIn = (dir) => ({
  HOME: join(dir, '.home'),
  npm_config_cache: join(dir, '.home/npm'),
  npm_config_update_notifier: 'false'
})
const YARN_1 = { YARN_DISABLE_SELF_UPDATE_CHECK: 'true' }
const YARN_4 = {
  YARN_NODE_LINKER: 'node-modules',
  YARN_ENABLE_NETWORK: '0',
  YARN_ENABLE_TELEMETRY: '0',
  YARN_ENABLE_IMMUTABLE_INSTALLS: '0'
}

for (const [name, [command, ...args]] of Object.entries(INSTALLERS)) {
  t.test(name, async (t) => {
    const project = new Project(t, {
      'package.json': { private: true, workspaces: ['apps/*', 'libs/*'] },
      'pnpm-workspace.yaml': 'packages: [apps/*, libs/*]',
      'yarn.lock': '',
      'libs/own/package.json': { name: 'own', version: '1.0.0', type: 'module', exports: './index.js' },
      'libs/own/index.js': 'export default "own 1"',
      'apps/api/text.js': 'export default "text 1"',
      'apps/api/main.js': `import dep from 'dep'\nimport own from 'own'\nimport text from './text.js'
        console.log(dep, own, text)
        process.exit(3)`
    })
    async function install (version) {
      const tarball = `dep-${version}.tgz`
      project.write({
        // The version stays, so that only the content tells the two apart.
        'made/package/package.json': { name: 'dep', version: '1.0.0', type: 'module', main: 'index.js' },
        'made/package/index.js': 'export { default } from "./inner.cjs"',
        'made/package/inner.cjs': `module.exports = "dep ${version}"`,
        'apps/api/package.json': {
          name: 'api',
          version: '1.0.0',
          type: 'module',
          dependencies: { dep: `file:../../${tarball}`, own: /pnpm|4/.test(name) ? 'workspace:*' : '1.0.0' }
        }
      })
      execFileSync('tar', ['-czf', tarball, '-C', 'made', 'package'], { cwd: project.dir })
      const env = { ...name === 'Yarn 4' ? YARN_4 : YARN_1, ...settingsIn(project.dir) }
      const { code, output } = await launch(t, command, args, { cwd: project.dir, env }).exited
      if (code !== 0) throw new Error(output)
    }
    // Outside node_modules, which an installer may clear.
    const options = { entry: 'apps/api/main.js', preload: '--require', env: { ASYNC_INIT_CACHE: 'store' } }

    await install(1)
    t.match(await project.link({ ...options, args: ['--seal'] }), /^Sealed: 2 files of 1 package, until a change to /m)
    t.match(await project.run(options), { stdout: 'dep 1 own 1 text 1', said: '2 files sealed' })
    project.write({ 'libs/own/index.js': 'export default "own 2"', 'apps/api/text.js': 'export default "text 2"' })
    t.match(await project.run(options), { stdout: 'dep 1 own 2 text 2', said: '2 files sealed' }, 'its own files')
    await install(2)
    t.match(await project.run(options), { stdout: 'dep 2 own 2 text 2', said: /no seal: .* has changed/ })
  })
}
