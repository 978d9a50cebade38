import { DELAY_MS, withDistantServers } from '../support/distant-servers.js'
import { alternate, figure, sample, table } from '../support/measure.js'
import { members } from '../support/real-plugins.js'
import { target } from '../support/verdict.js'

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
  const ratio = (group, ...each) => group.ms / Math.max(...each.map(({ ms }) => ms))
  const compared = ['parallel group', ...alone].map((name) => results[name])
  target('the group against its slowest member', figure(ratio, ...compared), 1.15)
})
