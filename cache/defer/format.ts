// The stored form of `cache --defer`, under which a package that the boot never uses loads at its first use.
//
// The terms of this folder:
// - The choice is the set of deferred packages, with the edits to the modules that import them.
// - An edge is one module's import of a deferred package. The boot passes an edge when it reaches that import.
// - The first use is the first read of one of the import's bindings. It loads the package.
//
// For example, this is config.js:
//
//     import { parse } from 'yaml'
//     export const read = (text) => parse(text)
//
// With yaml deferred as edge 1, Node gets:
//
//     import"data:text/javascript,fastifyAsyncInit$linked.pass(1)";
//     export const read = (text) => ºa() (text)
//
//     ;var º1;function ºa(){return (º1||=fastifyAsyncInit$linked.use(1))["parse"]}
//
// The statement only reports that the boot has passed it, and each use of `parse` is a call that loads the package the
// first time. If config.js is linked, its imports are blanked already, and the evaluator calls `pass`.
//
// In CommonJS, `const { parse } = require('yaml')` moves into a function, its init. The last three lines are really
// one:
//
//     ;º2p();
//     exports.read = (text) => ºa() (text)
//
//     ;var º2;function ºa(){return º2||=fastifyAsyncInit$linked.use(2,º2i),parse}
//     var parse;function º2i(){({ parse } = require('yaml'))}
//     function º2p(){º2||=fastifyAsyncInit$linked.pass(2,º2i)}
import type { Edit } from '../link/format.js'

export interface Edge {
  /** The portable path of the package's folder. */
  package: string
  /** The file that the import leads to. */
  target: string
  /** The target is CommonJS. */
  isCommonJs?: true
  /** If the importer is an ES module, the index of this import among its requests. */
  request?: number
  /** If the importer is an ES module, what a tracer is told of the import: the specifier, and the importer's path. */
  written?: [specifier: string, importer: string]
  /** An edit for each use of a binding, and a last one that appends the functions which those uses call. */
  uses: Edit[]
  /** The edits that replace the import itself. A linked module has no import statements left, and skips these. */
  statements: Edit[]
}

export interface Importer {
  digest: string
  /** The module's edges, each under a number that is unique in the whole choice. */
  edges: Record<number, Edge>
}

/** All that a package's loading depended on when the command tested it. After any change, it loads eagerly. */
export interface Tested {
  name: string
  /** The facts (modules/facts.ts) behind the resolutions of its files. */
  facts: string[]
  /** Facts about the files that the package itself read. The boot may change those before it reaches the import. */
  reads?: string[]
  files: [file: string, digest: string][]
  /** The environment variables that the package read. The digest is of the value, and empty if there was none. */
  variables: [name: string, digest: string][]
  /** The package lists all environment variables, as `debug` does to find those that begin with `DEBUG_`. */
  listsVariables?: true
  /** CommonJS files that still load during the boot, in the package's place. See `TSLIB` in packages.ts. */
  ahead?: string[]
}

/**
 * The body of the store's entry 'defer\0server.js', as JSON. Importers and packages go by portable path:
 *
 *     { importers: { 'config.js': { digest: 'Y4QeKUoMRGTntF8QLqgorU', edges: { 1: {
 *         package: 'node_modules/yaml', target: 'node_modules/yaml/dist/index.js', isCommonJs: true,
 *         request: 0, written: ['yaml', 'config.js'],
 *         uses: [[59, 64, 'ºa() '], [71, 71, '\n;var º1;function ºa(){…}']],
 *         statements: [[0, 28, 'import"data:…";']] } } } },
 *       packages: { 'node_modules/yaml': { name: 'yaml', facts: ['pnode_modules/yaml\0d', …],
 *         files: [['node_modules/yaml/dist/index.js', 'LViYTgroDeSsvY8An6szL1'], …], variables: […] } } }
 */
export interface Choice {
  importers: Record<string, Importer>
  packages: Record<string, Tested>
}
