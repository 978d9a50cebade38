// The packages that load at their first use, as the command stores them.
//
// An edge is one module's import of such a package. Its edits turn each use of a binding into a call, which loads the
// package the first time, and its statement into a note that the boot has passed the place.
import type { Edit } from '../link/format.js'

export interface Edge {
  /** The portable path of the package's folder. */
  package: string
  /** The file that the import leads to. */
  target: string
  isCommonJs?: true
  /** For an ES module, the index of its request. */
  request?: number
  /** And what a tracer is told of that: the specifier, and the module that has it. */
  written?: [specifier: string, importer: string]
  /** For each use, and last for the functions that those call. */
  uses: Edit[]
  /** A linked module has no import statements left, and does without these. */
  statements: Edit[]
}

export interface Importer {
  digest: string
  /** By a number that no other edge has. */
  edges: Record<number, Edge>
}

/** What a package's load rested on when the command tested it. */
export interface Tested {
  name: string
  facts: string[]
  /** What the file system told the package itself. The boot may change that before it gets to the import. */
  reads?: string[]
  files: [file: string, digest: string][]
  /** The digest is empty for a variable that was not set. */
  variables: [name: string, digest: string][]
  /** It lists the names of all variables, as `debug` does to find those that begin with `DEBUG_`. */
  listsVariables?: true
  /** CommonJS files that load in the package's place. */
  ahead?: string[]
}

export interface Choice {
  importers: Record<string, Importer>
  packages: Record<string, Tested>
}
