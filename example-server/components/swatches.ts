import { defineComponent } from 'fastify-async-init'

/** A picture of each material, as PNG. They need no database, so they are drawn while that starts. */
export const swatches = defineComponent({
  name: 'swatches',
  init: ({ runInThread }) =>
    runInThread<Map<string, Uint8Array>>(new URL('../threads/draw-swatches.js', import.meta.url))
})
