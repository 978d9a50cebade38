// Processes and threads that inherit the flag, in a folder where the package is not installed.
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { launch } from '../../support/process.js'
import { CACHE, Project } from '../project.js'

const NAME = 'fastify-async-init/cache'
const FILES = {
  'node_modules/fastify-async-init/package.json': { exports: { './cache': './a "cache".js' } },
  'other.cjs': 'globalThis.other = true',
  'child.js': `console.log(Symbol.for('fastify-async-init.cache') in process, globalThis.other)`,
  'main.js': `const { Worker } = require('node:worker_threads')
    const [child, elsewhere] = [__dirname + '/child.js', process.argv[2]]
    class Own extends Worker {}
    require('node:child_process').fork(child, { cwd: elsewhere }).on('exit', () => {
      process.chdir(elsewhere)
      new Worker(child).on('exit', () => console.log(new Own(child, { env: { ...process.env } }) instanceof Own))
    })`
}

t.jobs = 2
t.setTimeout(120_000)

for (const [flags, options = '', cache = ''] of [
  [['--require', NAME]],
  [['--title', 'app', '--max-old-space-size=500', `--import=${NAME}`]],
  [[], `--import ${NAME}`],
  [[], `--no-warnings -r "${NAME}"`],
  [['-r', NAME], '', 'off']
]) {
  t.test([...flags, options && `NODE_OPTIONS=${options}`, cache].join(' '), async (t) => {
    const project = new Project(t, FILES)
    cpSync(CACHE, join(project.dir, 'node_modules/fastify-async-init/a "cache".js'))
    const { code, stdout, stderr } = await launch(t, 'env', [
      `NODE_OPTIONS=${options}`, process.execPath, ...flags, '-r', join(project.dir, 'other.cjs'),
      'main.js', new Project(t, {}).dir
    ], { cwd: project.dir, env: { ASYNC_INIT_CACHE: cache } }).exited
    t.strictSame([code, stdout, stderr], [0, `${!cache} true\nfalse true\ntrue\nfalse true\n`, ''])
  })
}
