import MiniSearch from 'minisearch'

export const indexOptions = { fields: ['name', 'description'] }

/** Runs in a worker thread. A class instance cannot cross threads, so the index goes back as JSON. */
export default function buildIndex (products: object[]): string {
  const index = new MiniSearch(indexOptions)
  index.addAll(products)
  return JSON.stringify(index)
}
