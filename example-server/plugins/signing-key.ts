import { scrypt } from 'node:crypto'
import { defineComponent } from 'fastify-async-init'
import { config } from '../config.js'

/** A component in the plugins folder is found and started like the plugins beside it. */
export default defineComponent({
  name: 'signingKey',
  init: () => new Promise<Buffer>((resolve, reject) => {
    const cost = { N: 2 ** 17, r: 8, p: 1, maxmem: 2 ** 28 }
    scrypt(config.signingSecret, 'catalogue quotes', 32, cost, (error, key) => error ? reject(error) : resolve(key))
  })
})
