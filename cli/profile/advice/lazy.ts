// Advises importing on first use the heavy packages that the app imports, and that its boot never uses.
import { formatMs, listNames, printable } from '../../../src/text.js'
import type { Script } from '../messages.js'
import { importsIn } from '../packages.js'
import { type Piece, sum, totalOf } from '../pieces.js'
import { groupBy, readText } from '../places.js'
import { packageOf, pathInPackage } from '../project.js'
import { piecesOf } from '../steps.js'
import { blank, calleeAt, type Declaration, declarationsIn, usesIn } from './bindings.js'
import { comment } from './code.js'
import type { Findings, Proposal } from './proposal.js'

/** What a package has to save for each file that imports it, as a share of the boot and as a time. */
const LEAST_SHARE = 0.015
const LEAST_MS = 10

/** An import of a package. `idle` is its declaration, if the boot has used nothing that it declares. */
interface Import { name: string, script: Script, idle?: Declaration }

export function proposeLazyImports (findings: Findings): Proposal[] {
  const { details, graph, timeline } = findings
  const scripts = new Map(details.scripts.map((script) => [script.file, script]))
  const packages = groupBy(details.scripts, ({ file }) => packageOf(file))
  const imports = groupBy(
    graph.appFiles.flatMap((file) => importsOf(scripts.get(file) ?? { file, isModule: false }, packages)),
    ({ name }) => name
  )
  const packageIn = ({ file }: Piece): string => (file && packageOf(file)) ?? ''
  const pieces = groupBy(piecesOf(timeline), packageIn)
  const costOf = (names: string[]): number =>
    sum([...graph.onlyThrough(names)], (name) => totalOf(pieces.get(name) ?? []))

  // Packages that import each other, or share a dependency, may save something only together.
  let names = [...imports].filter(([, each]) => each.every(({ idle }) => idle)).map(([name]) => name)
  for (const name of names.toSorted((a, b) => costOf([a]) - costOf([b]))) {
    const others = names.filter((other) => other !== name)
    const edits = new Set(imports.get(name)!.map(({ script }) => script)).size
    if (costOf(names) - costOf(others) < edits * Math.max(LEAST_SHARE * timeline.totalMs, LEAST_MS)) names = others
  }
  if (names.length === 0) return []

  const spared = graph.onlyThrough(names)
  const chosen = names.toSorted((a, b) => costOf([b]) - costOf([a])).flatMap((name) => imports.get(name)!)
  const one = names.length === 1
  const foreign = chosen.map(({ script }) => packageOf(script.file)).find(Boolean)
  const lines = [
    `Boot spends ${formatMs(costOf(names))} importing ${listNames(names.map((name) => ({ name })), 5)} `
    + `${one ? 'with its' : 'with their'} dependencies, and never calls ${one ? 'it' : 'them'}. `
    + `Move ${chosen.length === 1 ? 'the' : 'each'} import to its first use`
    + `${foreign ? `, in a patch of ${printable(foreign)}` : ''}.`,
    ...[...groupBy(chosen, ({ script }) => script).values()].flatMap((each) => rewrite(each, findings))
  ]
  return [{
    change: { spares: (piece) => spared.has(packageIn(piece)) ? 1 : 0 },
    suggestions: [{ kind: 'lazy', steps: [], lines }]
  }]
}

/** The scripts have a function of that name, and none of that name ran. */
function neverRan (callee: string | undefined, scripts: Script[]): boolean {
  // V8 names a function after all of what it is assigned to, as in `exports.connect`.
  const namesakes = scripts.flatMap(({ functions = [] }) => functions)
    .filter(({ name }) => callee !== undefined && (name === callee || name.endsWith(`.${callee}`)))
  return namesakes.length > 0 && !namesakes.some(({ ran }) => ran)
}

function importsOf (script: Script, packages: Map<string | undefined, Script[]>): Import[] {
  const { file, source, functions } = script
  if (!source || !functions) return importsIn(readText(file)).map(({ name }) => ({ name, script }))
  // The innermost range decides: a function that is declared after a `return` may well have run.
  const innermostFirst = functions.toSorted((a, b) => (a.to - a.from) - (b.to - b.from))
  const ran = (at: number): boolean => innermostFirst.find(({ from, to }) => from <= at && at < to)?.ran ?? true
  const text = blank(source, { strings: false })
  const code = blank(source, { strings: true })
  const declarations = declarationsIn(text)
  const holds = ({ from, to }: Declaration, at: number): boolean => from <= at && at < to
  // A function that ran may have skipped a branch. Only a call there can be told from a use, by its callee.
  const isUsed = (declaration: Declaration, scripts: Script[] = []): boolean => declaration.names
    .flatMap((name) => usesIn(code, name))
    .filter((at) => ran(at) && !declarations.some((each) => holds(each, at)))
    .some((at) => !neverRan(calleeAt(code, at, declaration), scripts))

  return importsIn(text).filter(({ at }) => ran(at)).map(({ name, at }) => {
    const declaration = declarations.find((each) => holds(each, at))
    // An import that declares nothing is there for its effects.
    const unused = declaration?.names.length && !isUsed(declaration, packages.get(name))
    return { name, script, idle: unused ? declaration : undefined }
  })
}

/** The lines that replace a file's imports, in the words of the file that the user wrote. */
function rewrite (imports: Import[], { places, project }: Findings): string[] {
  const { file, source } = imports[0]!.script
  const before = source!.slice(0, imports[0]!.idle!.to - 1).split('\n')
  const original = places.original({ file, line: before.length, column: before.at(-1)!.length + 1 }).file
  const text = original === file ? source! : readText(original)
  const written = declarationsIn(blank(text, { strings: false }))
    .filter(({ specifier, names }) => names.length > 0 && imports.some(({ idle }) => idle!.specifier === specifier))
    .filter(({ from }) => !/^import\s+type\s/.test(text.slice(from, from + 20)))
  const lines = written.map(({ from }) => text.slice(0, from).split('\n').length)
  const place = `${pathInPackage(original) ?? project.path(original)}${lines.length > 0 ? `:${lines.join(', ')}` : ''}`
  return [
    comment(`Moved from ${place}`),
    ...(written.length > 0 ? written : imports.map(({ idle }) => idle!)).map(({ lazy }) => printable(lazy))
  ]
}
