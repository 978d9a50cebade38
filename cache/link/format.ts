// The linked graph, as the command writes it and a boot reads it. Modules refer to each other by their index.
//
// A slot is one of a module's own variables that it exports. An import is bound to the slot that it comes from in
// the end, so a file that only passes exports on has no code at all.

export type Kind = 'module' | 'commonjs' | 'json' | 'builtin'

/** Text that takes the place of a range of the source. It leaves all other code at its line and column. */
export type Edit = [start: number, end: number, text: string]

/** What a module does with a namespace that it imports. With neither list, it needs the object itself. */
export interface NamespaceUse {
  /** The members that it reads, by name. */
  reads?: Export[]
  /** The indices of those that it calls, which get the namespace as `this`. */
  calls?: number[]
}

export type Import = [module: number, slot: number | NamespaceUse, request: number]

/** With `target`, the value is that module's namespace. */
export type Export = [name: string, module: number, slot: number, target?: number]

export interface Code {
  /** Stands for the edited source, as the head of its compiled code. */
  stamp: string
  /** The start of the function that the module becomes, on a line before the source, and its end. */
  open: string
  close: string
  edits: Edit[]
  /** In the order of the function's parameters. */
  imports: Import[]
  /** 'paths' if the module only reads where it is. */
  meta?: 'paths' | 'whole'
  /** For a module whose functions can be called before its body has run. */
  early?: {
    /** The imports that it can see before they have their last value. */
    late: number[]
    /** Those that start in their dead zone, as one list for each scope around the body, outermost first. */
    zones: number[][]
  }
}

export interface Row {
  /** A portable path, or the URL of a built-in. */
  file: string
  kind: Kind
  digest?: string
  /** The digest of the text that a tracer made of it under the command. That text is what has been linked. */
  rewritten?: string
  /** The facts that its format and its imports' resolutions rest on, as indices. */
  facts: number[]
  /** In the order of evaluation. */
  needs: number[]
  /** The index of its circle, if it imports itself, however indirectly. */
  circle?: number
  code?: Code
  /** The slots that can change after it has been evaluated. */
  live?: number[]
  /** The slots of CommonJS and of a built-in. The first is `default`. */
  names?: string[]
  /** How many of CommonJS's first slots are its whole `module.exports`. From Node 23 there are two. */
  wholes?: number
  /** Some other module passes one of its slots on. */
  passedOn?: true
  /** Where its details are, behind the graph. */
  details?: [start: number, end: number]
}

/** A name that two `export *` have is written out by one module, or by two that pass on the same variable. */
export const ONE_ORIGIN = 1
export const TWO_ORIGINS = 2

/**
 * The first step of a re-export: `export { a as b } from './x.js'` has `[0, 'a']` if that is the module's first
 * request. A namespace has no name, and a name that two of the module's own `export *` have has both their requests.
 */
export type Hop = [request: number | number[], name?: string, twice?: typeof ONE_ORIGIN | typeof TWO_ORIGINS]

/**
 * The tables of an ES module, parsed on demand because most boots never need them. There is a specifier for each
 * module that it needs. The last two are for tracers: a hop for each export, and the name that each import asks for.
 */
export type Details = [exports: Export[], specifiers: string[], hops: (Hop | null)[], names: (string | null)[]]

export interface Graph {
  rows: Row[]
  facts: string[]
  circles: number[][]
  /** The ES modules that Node has to load, each with the reason. */
  left: Record<string, string>
  /** For each entry that the command has run, the files from which all that it loads can be reached. */
  roots: Record<string, string[]>
  /** For each entry, the files with which its linked boot was not its plain one, each with the reason. */
  refused: Record<string, Record<string, string>>
}

export const GRAPH_KEY = 'graph'
export const IMPORTS_LEFT = 'it imports a module that is left to Node'

/**
 * The head of the graph's entry. Until a boot of the command has shown that the links give what Node gives, it is the
 * name of that command's entry, such as "server.js", and no other process uses the graph.
 */
export const PROVEN = 0

/** What a module's function passes in place of a slot, to hand over the function that sets its imports. */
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

export function editedSource (source: string, { open, close, edits }: Code, more?: Edit[]): string {
  const all = more ? [...edits, ...more].sort(inOrder) : edits
  return `${open}\n${withEdits(source, all, source.charCodeAt(0) === 0xFEFF ? 1 : 0)}\n${close}`
}

/** The source of a function that sets one of these variables, by its index. */
export function setterOf (variables: [index: number, name: string][], mark = ''): string {
  const cases = variables.map(([index, name]) => `case ${index}:${name}=${mark}v;break;`)
  return `(${mark}i,${mark}v)=>{switch(${mark}i){${cases.join('')}}}`
}
