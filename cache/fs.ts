// Node's functions as they were when the cache loaded, so that the cache never uses up, or obeys, a test's mock.
// Only those are here that call no other through `fs`, as `rmSync` and `writeFileSync` do.

// A default import would have the bundle copy every property.
const fs = process.getBuiltinModule('node:fs')

export const {
  chmodSync, closeSync, existsSync, fchmodSync, fstatSync, lstatSync, mkdirSync, openSync, readdirSync, readFile,
  readlinkSync, readSync, realpathSync, renameSync, rmdirSync, statSync, unlinkSync, writeSync
} = fs
const readText = fs.readFileSync

type Text = 'utf8' | { encoding: 'utf8', flag: number }

export const NO_THROW = { throwIfNoEntry: false }

/** Node's own reads text in one step, but bytes through `fs.openSync` and `fs.readSync`. */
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
