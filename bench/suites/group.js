import { DELAY_MS, withDistantServers } from '../support/distant-servers.js'
import { alternate, sample, table, target } from '../support/measure.js'
import { members } from '../support/real-plugins.js'

export default () => withDistantServers(async (urls) => {
  const alone = Object.keys(members(urls))
  const results = await alternate(11, [...alone, 'all in series', 'parallel group'], (name) =>
    sample('group', { urls, name })
  )
  const slowest = Math.max(...alone.map((name) => results[name].ms))
  table(
    [`${2 * DELAY_MS} ms round trip`, 'ms', '× slowest member'],
    Object.entries(results).map(([name, { ms }]) => [name, ms.toFixed(0), (ms / slowest).toFixed(2)])
  )
  target('the group against its slowest member', results['parallel group'].ms / slowest, 1.15)
})
