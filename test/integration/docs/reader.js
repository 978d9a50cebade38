// Follows a page from top to bottom as a reader would, in an empty folder, with the packed package.
import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import root from 'tap'
import { blocksOf } from '../../support/docs.js'
import { makeFolder } from '../../support/image.js'
import { freePort } from '../../support/net.js'
import { launch, ROOT } from '../../support/process.js'

// The built package is packed from a copy without scripts. npm 10 runs `prepare` even with --ignore-scripts, and that
// would rebuild dist/ under the other tests.
const packed = makeFolder(root)
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
writeFileSync(join(packed, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }))
cpSync(join(ROOT, 'dist'), join(packed, 'dist'), { recursive: true })
execFileSync('npm', ['pack', '--silent'], { cwd: packed })

const QUICK_NPM = { npm_config_audit: 'false', npm_config_fund: 'false', npm_config_prefer_offline: 'true' }
/** The ports that the pages name. Each gets a free one in its place. */
const PORTS = /\b(3000|9000|9001)\b/g

/** A diff's parts are divided by `@@`. The lines that each one starts from have to stand once in the file. */
function applyDiff (text, diff) {
  for (const part of diff.split('@@\n')) {
    const [before, after] = [/^\+.*\n|^./gm, /^-.*\n|^./gm].map((dropped) => part.replace(dropped, ''))
    if (text.split(before).length !== 2) throw new Error(`The file does not have this once:\n${before}`)
    text = text.replace(before, () => after)
  }
  return text
}

/** Each method takes the page's next block of its kind, and first writes the files that stand before it. */
export class Reader {
  /** `page` is a path such as 'docs/guide.md', and `env` is added to the environment of its commands. */
  static async open (t, page, env) {
    const ports = {}
    for (const port of [3000, 9000, 9001]) ports[port] = await freePort()
    return new Reader(t, page, ports, env)
  }

  constructor (t, page, ports, env) {
    this.t = t
    this.ports = ports
    this.dir = makeFolder(t)
    this.env = { ...QUICK_NPM, NO_COLOR: '1', ...env }
    this.blocks = blocksOf(page).map((block) => ({
      ...block, code: block.code.replace(PORTS, (port) => ports[port]).replaceAll('path/to', packed)
    }))
  }

  url = (port, path = '') => `http://localhost:${this.ports[port]}${path}`
  read = (file) => readFileSync(join(this.dir, file), 'utf8')

  write (file, text) {
    mkdirSync(dirname(join(this.dir, file)), { recursive: true })
    writeFileSync(join(this.dir, file), text)
  }

  writeFiles () {
    while (this.blocks[0]?.file) {
      const { language, file, code } = this.blocks.shift()
      this.write(file, language === 'diff' ? applyDiff(this.read(file), code) : code)
    }
  }

  #take (language) {
    this.writeFiles()
    const block = this.blocks.shift()
    if (block?.language !== language) throw new Error(`The next block is not ${language}: ${block?.code}`)
    return block.code
  }

  /** Runs commands to their end, and returns their stdout. By default they are the page's next ones. */
  async run (commands = this.#take('sh')) {
    const { code, stdout, output } = await launch(this.t, 'sh', ['-ec', commands], this.#options).exited
    if (code !== 0) throw new Error(`${commands} ended with ${code}:\n${output}`)
    return stdout
  }

  /** Starts commands whose last one keeps running. `stop()` sends SIGTERM to it and to what it has started. */
  start (commands = this.#take('sh')) {
    const service = launch(this.t, 'setsid', ['sh', '-ec', commands.replace(/.*\n?$/, 'exec $&')], this.#options)
    let ended = false
    service.exited.then(() => ended = true)
    const signal = (name) => void (ended || process.kill(-service.child.pid, name))
    this.t.teardown(() => signal('SIGKILL'))
    service.stop = () => signal('SIGTERM') ?? service.exited
    return service
  }

  get #options () {
    return { cwd: this.dir, env: this.env }
  }

  /** The page's next sample of output, as a pattern: its lines in that order, where `…` stands for any text. */
  sample () {
    const lines = this.#take('text').trim().split('\n')
      .map((line) => `^${line.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*')}$`)
    return new RegExp(lines.join('[^]*'), 'm')
  }

  /** Fails the test if a block has not been taken. */
  end () {
    this.t.strictSame(this.blocks, [], 'every block of the page was used')
  }
}
