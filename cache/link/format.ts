// The linked graph, as the `cache` command writes it (cli/link/) and a boot reads it. Linking turns an ES module into a
// plain function whose imports are already resolved, so that a boot can run it without Node's ES module loader.
//
// The terms of this folder:
// - The graph has a row for each linked module and for each file or built-in that one imports. Rows refer to each other
//   by index. A unit (unit.ts) is a row together with its state in this process.
// - A leaf is a row that is no ES module: CommonJS, JSON or a built-in. The graph does not follow its imports.
// - A slot is the index of one of a module's own exported variables. An import is bound to the slot that declares it,
//   past any re-exports, so an index.js that only re-exports has no code at all.
// - A request is the index of a module among those that another one imports, as in the language's "module request".
// - A facade (facades.ts) is the small ES module that Node's loader gets in place of a linked module's source.
// - A module is left to Node if Node's own loader has to load it. Every module that imports it is then left too.
//
// For example, this is counter.js:
//
//     import ms from 'ms'
//     export let count = 0
//     export function wait () { count++; return ms('1s') }
//
// Its linked form follows. Here the first line is broken into three, and the labels are added:
//
//     (function(ªp,ªimportMeta,ms){'use strict';                          (1)
//     ªp(-1,(ªi,ªv)=>{switch(ªi){case 0:ms=ªv;break;}});                  (2)
//     const ª={get a(){return count},set a(ªv){ªp(0,count=ªv)}};          (3)
//     ;                                                                   (4)
//     ;      let count = 0
//     ;      function wait () { ª.a  ++; return ms('1s') }
//
//     ;return[count,wait]})                                               (5)
//
//   1. Each import is a parameter. `ªp(slot, value)` publishes an export's value.
//   2. The module hands over a setter for its imports, through which they stay live bindings.
//   3. An assignment to an export goes through an accessor, so that importers see it: `count++` is now `ª.a  ++`.
//   4. `import` and `export` are blanked in place, so the lines and columns in a stack trace do not move.
//   5. The function returns the values of its slots.
//
// When Node's loader asks for counter.js, it gets this facade, which is really one line and a `sourceURL` comment:
//
//     import*as self from"./counter.js";                                  (1)
//     export{v0_0 as "count",v0_1 as "wait"};let v0_0;let v0_1;           (2)
//     fastifyAsyncInit$linked.follow([0,0,0,1],                           (3)
//       (i,v)=>{switch(i){case 0:v0_0=v;break;case 1:v0_1=v;break;}});
//     fastifyAsyncInit$linked.enter(0,self,true)                          (4)
//
//   1. It imports itself, to get hold of the module namespace object that Node makes.
//   2. It has the same exports. `v0_1` stands for slot 1 of row 0.
//   3. It subscribes those variables to their slots.
//   4. It has the cache evaluate row 0, which runs the linked form.

export type Kind = 'module' | 'commonjs' | 'json' | 'builtin'

/** Replaces a range of the source, as `[20, 27, ';      ']` blanks an `export`. Other code keeps its position. */
export type Edit = [start: number, end: number, text: string]

/** How a module uses its `import * as ns`. With neither list, it needs the real module namespace object. */
export interface NamespaceUse {
  /** The members that the module reads by name, as in `ns.count`. */
  reads?: Export[]
  /** The indices in `reads` of the members that it calls, as in `ns.wait()`. Those get the namespace as `this`. */
  calls?: number[]
}

/** One imported binding: the row and slot that declare it, and the request through which it was imported. */
export type Import = [module: number, slot: number | NamespaceUse, request: number]

/** An exported name, and the slot behind it. `target` is for `export * as ns`: the row whose namespace it is. */
export type Export = [name: string, module: number, slot: number, target?: number]

/** The recipe for a module's linked form. `editedSource` applies it to the source. */
export interface Code {
  /** A digest that identifies the linked form. It is the head of the entry with the module's code cache. */
  stamp: string
  /** The text before the source, on a line of its own, and the text after it. Together they make the function. */
  open: string
  close: string
  edits: Edit[]
  /** The imported bindings, in the order of the function's parameters. Those in `deadZones` are no parameters. */
  imports: Import[]
  /** Set if the module uses `import.meta`. It is 'paths' if it reads only fields such as `url` and `dirname`. */
  meta?: 'paths' | 'whole'
  /**
   * Set if the module's hoisted functions can be called before its body has run, as in an import cycle. The body is
   * then a generator, which pauses once those functions exist. If a.js has `import { b } from './b.js'` and
   * `export function a () { return b }`, and b.js uses `a` while it loads, then a.js becomes:
   *
   *     (function(ªp,ªimportMeta){'use strict';return function*(){yield function*(){ªp(-1,…);ªp(0,a);yield;
   *     ;
   *     ;      function a () { return b }
   *
   *     ;return[a]};let b;yield;}})
   *
   * The outer generator is paused before `let b`, so reading `b` too soon throws V8's own ReferenceError.
   */
  early?: {
    /** The indices of the imports that the module can read before they have their final value. */
    late: number[]
    /** The late imports that start in the temporal dead zone: a list for each outer generator, outermost first. */
    deadZones: number[][]
  }
}

/**
 * One module of the graph. These are the rows of counter.js and of the package that it imports:
 *
 *     { file: 'counter.js', kind: 'module', digest: 'yjbIELFcLV-ALLfJ5WdGCf', facts: [0, 1, 2, 3, 4, 5, 6], needs: [1],
 *       code: { stamp: 'wyhyaOCv5V7i90et_lO40g', open: '(function(ªp,…', close: ';return[count,wait]})',
 *         edits: [[0, 19, ';'], [20, 27, ';      '], [41, 48, ';      '], [67, 72, 'ª.a  ']], imports: [[1, 0, 0]] },
 *       live: [0], details: [0, 61] }
 *     { file: 'node_modules/ms/index.js', kind: 'commonjs', digest: '5fC2qUapsrNWooVXcoQQcX', facts: [3, 6], needs: [],
 *       names: ['default', 'module.exports'], wholes: 2 }
 */
export interface Row {
  /** A portable path, or the URL of a built-in. */
  file: string
  kind: Kind
  digest?: string
  /** If a tracer rewrote the source under the command, the digest of the new text. That text is what was linked. */
  rewritten?: string
  /** Indices into `Graph.facts`. The module's format and the resolutions of its imports hold while these do. */
  facts: number[]
  /** The rows that the module imports, by request, which is also the order of their evaluation. */
  needs: number[]
  /** An index into `Graph.cycles`, if the module is part of an import cycle. */
  cycle?: number
  code?: Code
  /** The slots that can be assigned after the module has been evaluated, as `count` is by `wait()`. */
  live?: number[]
  /** For CommonJS and for a built-in, the export name of each slot. The first is `default`. */
  names?: string[]
  /** How many of those names stand for the whole `module.exports`: `default`, and from Node 23 'module.exports'. */
  wholes?: number
  /** Another module re-exports one of this module's slots. */
  passedOn?: true
  /** The byte range of the module's `Details`, counted from the end of the graph's JSON. */
  details?: [start: number, end: number]
}

/**
 * For a name that arrives through two `export *`: whether one module exports it by name, or two modules do that both
 * lead to the same variable. A tracer's wrapper treats the two cases differently.
 */
export const ONE_ORIGIN = 1
export const TWO_ORIGINS = 2

/**
 * The first step of a re-export: `export { a as b } from './x.js'` has `[0, 'a']` if that is the module's first
 * request. A namespace has no name, and a name that two of the module's own `export *` have has both their requests.
 */
export type Hop = [request: number | number[], name?: string, twice?: typeof ONE_ORIGIN | typeof TWO_ORIGINS]

/**
 * The export tables of an ES module, parsed on demand because most boots never need them. There is a specifier for each
 * request. The last two are for tracers: a hop for each export, and the name that each import asks for. counter.js has:
 *
 *     [[['count', 0, 0], ['wait', 0, 1]], ['ms'], [null, null], ['default']]
 */
export type Details = [exports: Export[], specifiers: string[], hops: (Hop | null)[], names: (string | null)[]]

/**
 * The store's entry 'graph' holds this, as `encodeGraph` in units.ts lays it out. With a cycle of rows 4 and 5:
 *
 *     { rows: […], facts: ['p.\0d', 's.\0MNnHqQ5D7S78VWhstFbD-90', 'pnode_modules\0d', …], cycles: [[4, 5]],
 *       left: {}, roots: { 'server.js': ['server.js', 'counter.js', …] }, refused: { 'server.js': {} } }
 */
export interface Graph {
  rows: Row[]
  facts: string[]
  /** The rows of each import cycle. */
  cycles: number[][]
  /** The ES modules that are left to Node: the reason for each, by portable path. */
  left: Record<string, string>
  /** For each entry script that the command has run, the files from which all its modules can be reached. */
  roots: Record<string, string[]>
  /** For each entry script, the files that behaved differently when they were linked, each with the reason. */
  refused: Record<string, Record<string, string>>
}

export const GRAPH_KEY = 'graph'
export const IMPORTS_LEFT = 'it imports a module that is left to Node'

/**
 * The head of the graph's store entry, once a linked boot of the command has matched the plain boot. Until then the
 * head is the name of the entry script, such as "server.js", and only the command uses the graph.
 */
export const PROVEN = 0

/** A linked module passes this in place of a slot, as in `ªp(-1, setter)`, to hand over its imports' setter. */
export const SETTER = -1

export const inOrder = (a: Edit, b: Edit): number => a[0] - b[0] || a[1] - b[1]

export function withEdits (source: string, edits: Edit[], from = 0): string {
  let text = ''
  for (let i = 0; i < edits.length; i++) {
    const edit = edits[i]!
    text += source.slice(from, edit[0]) + edit[2]
    from = edit[1]
  }
  return text + source.slice(from)
}

/** The linked form of a module, without a byte order mark. `more` has the edits of its deferred imports. */
export function editedSource (source: string, { open, close, edits }: Code, more?: Edit[]): string {
  const all = more ? [...edits, ...more].sort(inOrder) : edits
  return `${open}\n${withEdits(source, all, source.charCodeAt(0) === 0xFEFF ? 1 : 0)}\n${close}`
}

/** The source of a function `(i, v)` that assigns `v` to variable number `i`. `mark` prefixes both names. */
export function setterOf (variables: [index: number, name: string][], mark = ''): string {
  const cases = variables.map(([index, name]) => `case ${index}:${name}=${mark}v;break;`)
  return `(${mark}i,${mark}v)=>{switch(${mark}i){${cases.join('')}}}`
}
