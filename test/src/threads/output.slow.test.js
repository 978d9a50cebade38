import t from 'tap'
import { node } from '../../support/process.js'

const lines = (name) => [1, 2, 3, 4, 5].map((i) => `${name} ${i}\n`).join('')

for (const then of ['return', 'throw', 'exit', 'block']) {
  t.test(`all that a thread prints arrives, in order, when it goes on to ${then}`, async (t) => {
    for (let run = 0; run < 3; run++) {
      const { stdout, stderr } = await node(t, ['test/fixtures/printing-boot.js', then]).exited
      t.strictSame({ stdout, stderr }, { stdout: lines('out'), stderr: lines('err') })
    }
  })
}
