// Names positions and steps so that a reader can find them: `path:line` through source maps, and unique step names.
import { readFileSync } from 'node:fs'
import { SourceMap, type SourceMapPayload } from 'node:module'
import { pathToFileURL } from 'node:url'
import type { Details, Position } from './messages.js'
import { fileOf, packageOf, type Project } from './project.js'
import type { Step } from './steps.js'

/**
 * Names that say nothing: those of functions that their author did not name, or that fastify-plugin named by their
 * file.
 */
export const NAMELESS = ['anonymous', 'default', 'index', 'exports']

export function readText (file: string): string {
  try {
    return readFileSync(file, 'utf8')
  } catch {
    return ''
  }
}

export function groupBy<T, K> (items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>()
  for (const item of items) if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item])
  return groups
}

export class Places {
  readonly #mapUrls: Map<string, string | undefined>
  readonly #maps = new Map<string, { map: SourceMap, base: URL } | undefined>()
  readonly #names = new Map<Step, string>()

  constructor (private readonly project: Project, private readonly details: Details, steps: readonly Step[]) {
    this.#mapUrls = new Map(details.scripts.map(({ file, sourceMapUrl }) => [file, sourceMapUrl]))
    for (const namesakes of groupBy(steps, (step) => step.name).values()) this.#name(namesakes)
  }

  /** The step's name for display, which no other step has. */
  nameOf (step: Step): string {
    return this.#names.get(step)!
  }

  /** Whether the step's function is this package's. An early member of a group is wrapped in such a function too. */
  isOurs (step: Step): boolean {
    return this.project.isOurs(this.details.definitions[step.id]?.file ?? '')
  }

  /** Where a step's function is written. */
  definitionOf (step: Step): Position | undefined {
    return this.isOurs(step) ? undefined : this.details.definitions[step.id] ?? undefined
  }

  /** `path:line`, in the file that the user wrote. */
  show (position: Position): string
  show (position: Position | undefined): string | undefined
  show (position: Position | undefined): string | undefined {
    if (!position) return undefined
    const { file, line } = this.original(position)
    return `${this.project.path(file)}:${line}`
  }

  /** Maps a position in compiled code to its source, if the file has a source map. */
  original (position: Position): Position {
    const found = this.#mapOf(position.file)
    const entry = found?.map.findEntry(position.line - 1, position.column - 1)
    if (!entry || !('originalSource' in entry) || !URL.canParse(entry.originalSource, found!.base.href)) return position
    const file = fileOf(new URL(entry.originalSource, found!.base).href)
    // A package seldom ships the sources that its maps name.
    if (!file || (packageOf(file) && !readText(file))) return position
    return { file, line: entry.originalLine + 1, column: entry.originalColumn + 1 }
  }

  #mapOf (file: string): { map: SourceMap, base: URL } | undefined {
    const url = this.#mapUrls.get(file)
    if (!url || this.#maps.has(file)) return this.#maps.get(file)
    this.#maps.set(file, undefined)
    try {
      const inline = url.startsWith('data:')
      const base = new URL(inline ? '' : url, pathToFileURL(file))
      const text = inline ? Buffer.from(url.slice(url.indexOf(',') + 1), 'base64') : readFileSync(base)
      this.#maps.set(file, { map: new SourceMap(JSON.parse(text.toString()) as SourceMapPayload), base })
    } catch {
      // If the map cannot be read, positions stay those in the compiled file.
    }
    return this.#maps.get(file)
  }

  /** Names steps that share a name. It adds the place that best tells them apart, and numbers those still alike. */
  #name (steps: Step[]): void {
    const { name } = steps[0]!
    const own = (position?: Position): string | undefined =>
      position && this.project.owns(position.file) ? this.show(position) : undefined
    const definitions = new Set(steps.map((step) => this.show(this.definitionOf(step))))
    const nameless = NAMELESS.includes(name)
    // A package's plugin is known by its name, however often it is registered.
    const known = !nameless && (steps.length === 1 || (definitions.size === 1 && !own(this.definitionOf(steps[0]!))))
    const counts = new Map<string, number>()
    for (const copies of groupBy(steps, (step) => this.show(this.definitionOf(step))).values()) {
      const sitesDiffer = new Set(copies.map((step) => own(step.site))).size > 1
      for (const step of copies) {
        const definition = this.definitionOf(step)
        const place = step.kind === 'onReady' && this.isOurs(step)
          ? 'fastify-async-init'
          : (sitesDiffer ? own(step.site) : undefined) ?? own(definition) ?? own(step.site) ?? this.show(definition)
        const prefix = copies.length > 1 && (known || !sitesDiffer) ? step.prefix : undefined
        const hint = [!known && place, prefix].filter(Boolean).join(', ')
        const label = hint ? `${name} (${hint})` : name
        counts.set(label, (counts.get(label) ?? 0) + 1)
        this.#names.set(step, counts.get(label)! > 1 ? `${label} #${counts.get(label)}` : label)
      }
    }
  }
}
