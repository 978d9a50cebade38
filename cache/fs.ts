// The functions of node:fs as they were when the cache loaded, so that the cache never calls a test's mock. `rmSync`
// and `writeFileSync` are missing on purpose: they call other functions through `fs`, and would reach a mock.

// A default import would have the bundle copy every property.
const fs = process.getBuiltinModule('node:fs')

export const {
  chmodSync, closeSync, existsSync, fchmodSync, fstatSync, lstatSync, mkdirSync, openSync, readdirSync, readFile,
  readlinkSync, readSync, realpathSync, renameSync, rmdirSync, statSync, unlinkSync, writeSync
} = fs
const readText = fs.readFileSync

type Text = 'utf8' | { encoding: 'utf8', flag: number }

export const NO_THROW = { throwIfNoEntry: false }

/** Node's `readFileSync` reads text natively, but bytes through `fs.openSync` and `fs.readSync`, which may be mocks. */
export function readFileSync (path: string): Buffer
export function readFileSync (path: string, encoding: Text): string
export function readFileSync (path: string, encoding?: Text): Buffer | string {
  if (encoding) return readText(path, encoding as 'utf8')
  const fd = openSync(path, 'r')
  try {
    const bytes = Buffer.allocUnsafe(fstatSync(fd).size)
    let done = 0
    for (let more = 1; more > 0 && done < bytes.length; done += more) {
      more = readSync(fd, bytes, done, bytes.length - done, done)
    }
    return bytes.subarray(0, done)
  } finally {
    closeSync(fd)
  }
}
