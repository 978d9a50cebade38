// Evicts files from Linux's page cache, so that a boot reads them from the disk, as in a pod on a new node.
import assert from 'node:assert/strict'
import { findProgram } from '../../scripts/servers.js'
import { run } from './measure.js'

/** Node itself stays in memory, and so do the folders' entries. */
export async function evict (...folders) {
  const vmtouch = findProgram('vmtouch', 'vmtouch')
  const options = { maxBuffer: Infinity }
  // A page that has yet to be written stays.
  await run('sync')
  await run(vmtouch, ['-q', '-e', ...folders], options)
  // The folder that is named last is the store, if there is one. A file system that keeps it could not be measured.
  const [, resident] = /Resident Pages: (\d+)/.exec((await run(vmtouch, [folders.at(-1)], options)).stdout)
  assert(resident < 100, `${resident} pages of ${folders.at(-1)} are still in memory`)
}
