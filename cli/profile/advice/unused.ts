// Finds the imports of packages in the app's files, and tells which of them the boot has not used.
import { treeOfEither } from '../../syntax/parse.js'
import type { Script } from '../messages.js'
import { groupBy } from '../places.js'
import { packageOf } from '../project.js'
import { packageImportsIn } from '../source.js'
import { type Declaration, declarationsIn } from './import-uses.js'
import type { Findings } from './proposal.js'

/** An import of a package. `idle` is its declaration, if the boot has used none of the variables that it declares. */
export interface Import { name: string, script: Script, idle?: Declaration }

/** The packages that the app's files import and never used during the boot, each with its imports. */
export function unusedImports ({ details, graph }: Findings): Map<string, Import[]> {
  const scripts = new Map(details.scripts.map((script) => [script.file, script]))
  const packages = groupBy(details.scripts, ({ file }) => packageOf(file))
  const imports = graph.appFiles.flatMap((file) =>
    importsOf(scripts.get(file) ?? { file, isModule: false }, graph.importsOf(file), packages))
  return new Map([...groupBy(imports, ({ name }) => name)].filter(([, each]) => each.every(({ idle }) => idle)))
}

/** Whether the scripts have a function called `callee`, and no function of that name ran. */
function neverRan (callee: string | undefined, scripts: Script[] = []): boolean {
  // V8 names a function after the whole target of its assignment, as in `exports.connect`.
  const namesakes = scripts.flatMap(({ functions = [] }) => functions)
    .filter(({ name }) => callee !== undefined && (name === callee || name.endsWith(`.${callee}`)))
  return namesakes.length > 0 && !namesakes.some(({ ran }) => ran)
}

/** `known` are the packages that the file imports. One that no literal specifier names counts as used. */
function importsOf (script: Script, known: string[], packages: Map<string | undefined, Script[]>): Import[] {
  const { source, functions = [], isModule } = script
  const program = source && known.length > 0 ? treeOfEither(source) : undefined
  // The innermost range decides: a function that is declared after a `return` may well have run.
  const innermostFirst = functions.toSorted((a, b) => (a.to - a.from) - (b.to - b.from))
  const ran = (at: number): boolean => innermostFirst.find(({ from, to }) => from <= at && at < to)?.ran ?? true
  const declarations = program ? declarationsIn(program, isModule) : []
  const spelled = groupBy(packageImportsIn(program), ({ name }) => name)

  return known.flatMap((name) => spelled.get(name)?.filter(({ at }) => ran(at)).map(({ at }) => {
    const declaration = declarations.find(({ node }) => node.start <= at && at < node.end)
    // An import that declares no variable is there for its side effects.
    const unused = declaration?.names.size
      // Coverage is by function, so a use in a function that ran may be in a skipped branch. That can be shown only for
      // a call, by its callee never having run.
      && declaration.uses.every((use) => !ran(use.at) || neverRan(use.callee, packages.get(name)))
    return { name, script, idle: unused ? declaration : undefined }
  }) ?? { name, script })
}
