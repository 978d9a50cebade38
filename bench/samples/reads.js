// The cost of get() and of a call through a proxy, in ns. The builds take turns in one process, and so share its luck.
import { alternate } from '../support/measure.js'

const readers = {}
for (const [name, root] of Object.entries(JSON.parse(process.argv[2]))) {
  readers[name] = await (await import(`../support/reader.js?${name}`)).readerFor(root)
}
console.log(JSON.stringify(await alternate(60, Object.keys(readers), (name) => readers[name]())))
