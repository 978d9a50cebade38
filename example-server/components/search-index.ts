import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent } from 'fastify-async-init'
import MiniSearch from 'minisearch'
import { config } from '../config.js'
import { indexOptions } from '../threads/build-index.js'
import { db } from './database.js'
import { seed } from './schema.js'

export const searchIndex = defineComponent({
  name: 'searchIndex',
  dependsOn: { db, seed },
  async init ({ deps, runInThread, scope }) {
    const { rows } = await deps.db.query('select id, name, description from products')
    const json = await runInThread<string>(new URL('../threads/build-index.js', import.meta.url), rows)
    // Loading it in slices takes longer, and lets requests through meanwhile.
    const serving = scope.state === 'ready'
    return serving ? MiniSearch.loadJSONAsync(json, indexOptions) : MiniSearch.loadJSON(json, indexOptions)
  },
  // Searches use the old index until the new one is whole. Then this loop is aborted, and the new index gets its own.
  async loop (_index, { scope, signal }) {
    while (!signal.aborted) {
      await sleep(config.reindexInterval, undefined, { signal })
      // A refresh that fails is logged and changes nothing, so the next round tries again.
      await scope.refresh(searchIndex).catch(() => {})
    }
  }
})
