import { defineComponent } from 'fastify-async-init'
import { db, type Product } from './database.js'
import { seed } from './schema.js'

/** A cache of the products most asked for, best first. */
export const bestSellers = defineComponent({
  name: 'bestSellers',
  dependsOn: { db, seed },
  async init ({ deps }) {
    const { rows } = await deps.db.query<Product>('select * from products order by sold desc, id limit 2000')
    return new Map(rows.map((product) => [product.id, product]))
  }
})
