// Each case waits out the command's --timeout, which has to leave the app time to reach its plugins.
import t from 'tap'
import { cli, trouble } from '../../support/cli.js'

for (const [args, message] of [
  [trouble('idles', '1'), /made no Fastify app after 1 s. Raise --timeout/],
  [trouble('hangs', '4'), /still hung in the plugin "broker" after 4 s/],
  [trouble('spins', '4'), /still hung in the plugin "broker"/]
]) {
  t.test(`fails clearly: ${args.join(' ')}`, async (t) => t.match(await cli(t, ...args), { code: 1, stderr: message }))
}
