// Boots the same plugins in series and in a group, and compares the two apps.
import { setTimeout as sleep } from 'node:timers/promises'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, rejection, statusOf } from '../../support/app.js'

export const named = (name, plugin, meta) => fp(plugin, { name, ...meta })

export const slow = (name, plugin = () => {}) => named(name, async (app) => {
  await sleep(10)
  plugin(app)
})

/** A plugin that registers the members. One that takes options is given as `[plugin, options]`. */
export const body = (...members) => async (app) => {
  for (const member of members) app.register(...[member].flat())
}

export const deny = async (_request, reply) => reply.code(401).send()
export const allow = async () => {}
export const ok = async () => 'ok'

/** The `after` entry that an error or a warning offers, as it would be pasted. */
export const remedyIn = (message) => new Function(`return { ${message.match(/after: \{.*?\] \}/)[0]} }`)()

/**
 * `make(app, wrap)` builds an app around a group, and `ask(app)` observes it. With `refusal`, a plain group has to
 * fail with those words, and boot with the `after` entry that it offers. Where it is to offer none, `only` is
 * the list that its advice leads to.
 */
export function twin (title, { make, ask = (app) => statusOf(app, '/'), expected, refusal, only }) {
  t.test(title, async (t) => {
    const boot = async (wrap) => {
      const app = build(t)
      make(app, wrap)
      await app.ready()
      return ask(app)
    }
    t.strictSame(await boot(fp), expected, 'in series')
    let options
    if (refusal) {
      const error = await rejection(boot(parallel))
      t.match(error, { code: 'FST_ASYNC_INIT_EARLY_READ', message: refusal })
      if (only) t.notMatch(error.message, /after: /)
      options = only ? { only } : remedyIn(error.message)
    }
    t.strictSame(await boot((plugin) => parallel(plugin, options)), expected, 'in a group')
    t.strictSame(await boot((plugin) => parallel(plugin, { only: [] })), expected, 'with no early member')
  })
}
