// The edits that defer an import until the first use of one of its variables.
import type { Edit } from '../../cache/link/format.js'
import { accessorName, blanked } from '../link/edits.js'
import type { Imported } from '../syntax/deferrable.js'

/** The first letter of the identifiers that deferring adds. A module that has it already is never edited. */
const MARK = 'º'

/**
 * Makes the edits for one file's deferred imports. `runtime` names the global through which the edited code reaches the
 * cache, and is RUNTIME below. Each use of a variable becomes a call, which loads the package the first time:
 *
 *     Client.from(x)  →  ºa()  .from(x)
 *     new Client()    →  new (ºa())()
 *     { Client }      →  { Client:ºa() }
 *
 * The statement becomes a note that the boot has passed it, and the functions are added after the last line. In an ES
 * module:
 *
 *     import { Client } from 'sdk'  →  import"data:text/javascript,RUNTIME.pass(0)";
 *
 *     ;var º0;function ºa(){return (º0||=RUNTIME.use(0))["Client"]}
 *
 * In CommonJS, where the added code is one line too:
 *
 *     const { Client } = require('sdk')  →  ;º0p();
 *
 *     ;var º0;function ºa(){return º0||=RUNTIME.use(0,º0i),Client}
 *     var Client;function º0i(){({ Client } = require('sdk'))}
 *     function º0p(){º0||=RUNTIME.pass(0,º0i)}
 */
export class EdgeEditor {
  #accessors = 0

  constructor (private readonly source: string, private readonly runtime: string) {}

  edit ({ request, statements, locals }: Imported, number: number): { uses: Edit[], statements: Edit[] } {
    const { source, runtime } = this
    const [loaded, init, pass] = ['', 'i', 'p'].map((suffix) => `${MARK}${number}${suffix}`)
    const uses: Edit[] = []
    let tail = `\n;var ${loaded};`
    for (const [local, { name, sites }] of locals) {
      const accessor = MARK + accessorName(this.#accessors++)
      const value = request === undefined
        ? `${loaded}||=${runtime}.use(${number},${init}),${local}`
        : `(${loaded}||=${runtime}.use(${number}))${name === undefined ? '' : `[${JSON.stringify(name)}]`}`
      tail += `function ${accessor}(){return ${value}}`
      for (const { node: { start, end }, parent, isConstructed } of sites) {
        const key = parent.type === 'Property' && parent.shorthand ? `${local}:` : ''
        uses.push([start, end, (isConstructed ? `(${accessor}())` : `${key}${accessor}()`).padEnd(end - start)])
      }
    }
    const [first] = statements
    if (first?.type === 'VariableDeclaration') {
      const { start, end } = first.declarations[0]!
      tail += `var ${[...locals.keys()]};function ${init}(){(${source.slice(start, end)})}`
        + `function ${pass}(){${loaded}||=${runtime}.pass(${number},${init})}`
    }
    const note = request === undefined ? `;${pass}();` : `import"data:text/javascript,${runtime}.pass(${number})";`
    return {
      uses: [...uses, [source.length, source.length, tail]],
      statements: statements.map(({ start, end }) => [start, end, blanked(source.slice(start, end), note)])
    }
  }
}
