// Compares what a seal vouches for with the disk, after the boot. That finds a file which was patched by hand.
import { digest } from '../digest.js'
import { readFile } from '../fs.js'
import { isTrueOnDisk, readPlainFile, subjectOf } from '../modules/facts.js'
import { absolute } from '../paths.js'
import type { Contents, Packed } from './format.js'

/** How many files are read at once. The app's own work in Node's thread pool waits behind no more than these. */
const READS = 16
const SLICE_NS = 2_000_000n
// Taken now, before a test can put fake timers in their place, or a package its own Promise.
const { Promise, setTimeout } = globalThis
const now = process.hrtime.bigint

/** A wait that does not keep the process alive. */
export const pause = (ms = 1): Promise<void> => new Promise((resolve) => void setTimeout(resolve, ms).unref())

function isUnchanged ([name, expected]: Packed): Promise<boolean> {
  return new Promise((resolve) => readFile(absolute(name), (error, bytes) => {
    // The seal has the digest of the decoded text. That differs from the bytes' if the file is not valid UTF-8.
    if (!error) return resolve(digest(bytes) === expected || digest(bytes.toString()) === expected)
    // Having run out of file descriptors, say, tells nothing about the file.
    resolve(!['ENOENT', 'ENOTDIR', 'EISDIR'].includes(error.code!))
  }))
}

/** Audits in the background, in short slices. Resolves with the names of what has changed. */
export async function audit ({ files, facts }: Contents): Promise<string[]> {
  const changed = new Set<string>()
  for (let from = 0; from < files.length; from += READS) {
    const some = files.slice(from, from + READS)
    const answers = await Promise.all(some.map(isUnchanged))
    for (const [i, [name]] of some.entries()) if (!answers[i]) changed.add(name)
    await pause()
  }
  let end = 0n
  for (const fact of facts) {
    if (now() > end) end = await pause().then(() => now() + SLICE_NS)
    if (!isTrueOnDisk(fact)) changed.add(subjectOf(fact))
  }
  return [...changed]
}

/** Audits synchronously, for `verify` and for a process that is exiting. */
export function auditNow ({ files, facts }: Contents): string[] {
  const patched = files.filter(([name, expected]) => digest(readPlainFile(absolute(name)) ?? '\0') !== expected)
  return [...new Set([...patched.map(([name]) => name), ...facts.filter((fact) => !isTrueOnDisk(fact)).map(subjectOf)])]
}

const MOST_NAMED = 10

/** Words the changes, as in "node_modules/pg/lib/index.js has changed since the boot cache was sealed". */
export function describeChanges (changed: string[]): string {
  const more = changed.length > MOST_NAMED ? ` and ${changed.length - MOST_NAMED} more` : ''
  const verb = changed.length > 1 ? 'have' : 'has'
  return `${changed.slice(0, MOST_NAMED).join(', ')}${more} ${verb} changed since the boot cache was sealed`
}
