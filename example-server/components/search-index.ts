import { defineComponent } from 'fastify-async-init'
import MiniSearch from 'minisearch'
import { indexOptions } from '../threads/build-index.js'
import { db } from './database.js'
import { seed } from './schema.js'

export const searchIndex = defineComponent({
  name: 'searchIndex',
  dependsOn: { db, seed },
  async init ({ deps, runInThread }) {
    const { rows } = await deps.db.query('select id, name, description from products')
    const json = await runInThread<string>(new URL('../threads/build-index.js', import.meta.url), rows)
    return MiniSearch.loadJSON(json, indexOptions)
  }
})
