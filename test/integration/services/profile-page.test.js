import { pathToFileURL } from 'node:url'
import { chromium } from 'playwright-core'
import t from 'tap'
import { findProgram } from '../../../scripts/servers.js'
import { HEAD, LISTEN, profile, project } from '../../support/profile.js'

/* global document, innerWidth */

t.test('42 plugins with long paths fit a window 1,200 px wide, and no line number is broken', async (t) => {
  // Each is a letter longer, so that a line ends at every place in one of them.
  const files = Array.from({ length: 42 }, (_, i) => `routes/${'w'.repeat(i + 1)}/index.js`)
  const plugin = (i) => `${'\n'.repeat(54)}import fp from 'fastify-plugin'
    export default fp(async (app) => void app.decorate('d${i}', [app.d${i - 1}, app.d${i - 2}]))`
  const dir = project(t, {
    ...Object.fromEntries(files.map((file, i) => [file, plugin(i)])),
    'server.js': `${HEAD}const app = Fastify()
      for (const file of ${JSON.stringify(files)}) app.register(import('./' + file))
      ${LISTEN}`
  })
  await profile(t, dir)
  const executablePath = findProgram('chromium', 'chromium')
  const browser = await chromium.launch({ executablePath, args: ['--disable-quic'] })
  t.teardown(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1200, height: 700 } })
  await page.goto(pathToFileURL(`${dir}/profile.html`).href)

  t.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth))
  const lineCounts = await page.evaluate(() => {
    const counts = []
    for (const texts = document.createTreeWalker(document.querySelector('.steps'), 4); texts.nextNode();) {
      for (const { index, 0: place } of texts.currentNode.data.matchAll(/index\.js:56/g)) {
        const range = document.createRange()
        range.setStart(texts.currentNode, index)
        range.setEnd(texts.currentNode, index + place.length)
        counts.push(range.getClientRects().length)
      }
    }
    return counts
  })
  t.ok(lineCounts.length >= files.length)
  t.strictSame(new Set(lineCounts), new Set([1]))
})
