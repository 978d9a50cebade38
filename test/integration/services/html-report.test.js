import { writeFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { renderReport } from 'fastify-async-init'
import { chromium } from 'playwright-core'
import t from 'tap'
import { findProgram } from '../../../scripts/servers.js'
import { HEAD, LISTEN, profile, project, routesWithSchemas } from '../../support/profile.js'
import { reportOf } from '../../support/reports.js'

/* global document, getComputedStyle, innerWidth, window */

const browser = await chromium.launch({ executablePath: findProgram('chromium', 'chromium'), args: ['--disable-quic'] })
t.teardown(() => browser.close())

function contrast (...colors) {
  const [light, dark] = colors.map((color) => {
    const [r, g, b] = color.match(/\d+/g).map((value) => ((value / 255 + 0.055) / 1.055) ** 2.4)
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05
  }).sort((a, b) => b - a)
  return light / dark
}

for (const [count, colorScheme] of [[5, 'light'], [5, 'dark'], [500, 'light'], [500, 'dark']]) {
  t.test(`${count} components, ${colorScheme}`, async (t) => {
    const report = await reportOf(count)
    const file = `${t.testdir()}/report.html`
    writeFileSync(file, renderReport(report, 'html'))
    const page = await browser.newPage({ colorScheme, viewport: { width: 1200, height: 700 } })
    const seen = []
    page
      .on('request', (request) => seen.push(request.url()))
      .on('pageerror', (error) => seen.push(error))
      .on('console', (line) => seen.push(line.text()))
    await page.goto(pathToFileURL(file).href)
    if (process.env.SCREENSHOTS) {
      await page.screenshot({ path: `${process.env.SCREENSHOTS}/${count}-${colorScheme}.png` })
    }

    const names = () => page.locator('tbody tr:visible th').allTextContents()
    t.equal((await names()).length, count)
    t.strictSame(
      (await page.locator('tr.critical th').allTextContents()).sort(),
      report.criticalPath.filter((name) => name.startsWith('service')).sort()
    )
    t.match(await page.locator('.failures').textContent(), '<img src=x onerror="window.hit=1">')
    const look = await page.evaluate(() => ({
      injected: document.images.length > 0 || 'hit' in window,
      fits: document.documentElement.scrollWidth <= innerWidth,
      back: getComputedStyle(document.body).backgroundColor,
      inks: [
        ...new Set([...document.querySelectorAll('th, td, a, button')].map((each) => getComputedStyle(each).color))
      ],
      axis: document.querySelector('.axis button').offsetWidth - document.querySelector('.track div').offsetWidth,
      barless: [...document.querySelectorAll('.track')].filter(
        (track) => !(track.querySelector('.running').getBoundingClientRect().width >= 2)
      ).length
    }))
    t.match(look, { injected: false, fits: true, axis: 0, barless: 0 })
    t.equal(contrast(look.back, 'rgb(0, 0, 0)') < 2, colorScheme === 'dark')
    t.strictSame(look.inks.filter((ink) => contrast(ink, look.back) < 4.5), [])

    const durations = () =>
      page.locator('tbody td:nth-child(3)').evaluateAll((cells) => cells.map((cell) => Number(cell.dataset.key)))
    const ascending = report.components.map((entry) => entry.durationMs).sort((a, b) => a - b)
    await page.getByRole('button', { name: 'Running' }).click()
    t.strictSame(await durations(), ascending.toReversed())
    await page.getByRole('button', { name: 'Running' }).click()
    t.strictSame(await durations(), ascending)

    await page.getByRole('searchbox').fill(`service-${count - 2}`)
    t.strictSame(await names(), [`service-${count - 2}`])
    await page.locator('tbody tr:visible a').first().click()
    t.equal(await page.locator('tr:target:visible th').textContent(), report.components[count - 2].dependsOn[0])
    t.strictSame(seen, [pathToFileURL(file).href], 'no other request, and no error')
  })
}

t.test('a profile with long names fits the window, and each table has its own filter', async (t) => {
  const long = 'a-long-name-'.repeat(5)
  const dir = project(t, {
    [`${long}/server.js`]: `${HEAD}const app = Fastify()
      app.register(fp(async (app) => void app.decorate('db', {}), { name: '${long}db' }))
      app.register(fp(async (app) => void app.db, { name: '${long}seed' }))
      ${routesWithSchemas(3)}${LISTEN}`
  })
  await profile(t, dir, { entry: `${long}/server.js` })
  const page = await browser.newPage({ viewport: { width: 1280, height: 700 } })
  await page.goto(pathToFileURL(`${dir}/profile.html`).href)
  t.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth))
  for (const [i, text] of ['avvio', 'things/2', 'seed'].entries()) await page.getByRole('searchbox').nth(i).fill(text)
  t.strictSame(await page.locator('tbody tr:visible th').allTextContents(), ['avvio', 'POST /things/2', `${long}seed`])
})
