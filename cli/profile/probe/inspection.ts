// Asks V8, through an inspector session inside the process, for samples, coverage and functions' places.
import type { Debugger, Profiler } from 'node:inspector'
import type { Details, Position, Script } from '../messages.js'
import { fileOf } from '../project.js'
import { InspectorSession } from '../../harness/inspector-session.js'

/** The sampling interval. Sampling twice as often slows a boot by a tenth, and tells little more. */
export const SAMPLE_MS = 2

export class Inspection {
  readonly #session: InspectorSession | undefined
  readonly #startedAt: number = 0
  #covering = false

  constructor () {
    if (!process.features.inspector) return
    this.#session = new InspectorSession()
    this.#session.ask('Profiler.enable')
    this.#session.ask('Profiler.setSamplingInterval', { interval: SAMPLE_MS * 1000 })
    this.#session.ask('Profiler.start')
    this.#startedAt = performance.now()
  }

  /** Has V8 record which functions run. Block-level coverage would make a hot loop 3 to 20 times slower. */
  startCoverage (): void {
    // This would replace the coverage that NODE_V8_COVERAGE asks for.
    if (!this.#session || process.env.NODE_V8_COVERAGE) return
    this.#session.ask('Profiler.startPreciseCoverage', { callCount: false, detailed: false })
    this.#covering = true
  }

  finish (functions: object[], owns: (file: string) => boolean): Pick<Details, 'sampling' | 'scripts' | 'definitions'> {
    if (!this.#session) return { scripts: [], definitions: [] }
    const { profile } = this.#session.ask<Profiler.StopReturnType>('Profiler.stop')
    const coverage = this.#covering
      ? this.#session.ask<Profiler.TakePreciseCoverageReturnType>('Profiler.takePreciseCoverage').result
      : []
    const scripts = this.#listScripts(owns)
    for (const { scriptId, functions } of coverage) {
      const script = scripts.get(scriptId)
      if (!script) continue
      script.functions = functions.map(({ functionName, ranges: [range] }) =>
        ({ name: functionName, from: range!.startOffset, to: range!.endOffset, ran: range!.count > 0 }))
      if (!owns(script.file)) continue
      script.source = this.#session.sourceOf(scriptId)
    }
    const definitions = this.#locate(functions, scripts)
    this.#session.close()
    return { sampling: { profile, startedAt: this.#timeOf(profile) }, scripts: [...scripts.values()], definitions }
  }

  /**
   * When sampling began, as a `performance.now()`. On most systems V8 uses the clock of `hrtime`, which gives a more
   * exact time than the moment at which `Profiler.start` returned.
   */
  #timeOf ({ startTime }: Profiler.Profile): number {
    const at = startTime / 1000 - (Number(process.hrtime.bigint()) / 1e6 - performance.now())
    return at > 0 && at <= this.#startedAt ? at : this.#startedAt
  }

  #listScripts (owns: (file: string) => boolean): Map<string, Script> {
    const found: [string, Script][] = []
    this.#session!.watchScripts(({ scriptId, url, isModule = false, sourceMapURL }) => {
      const file = fileOf(url)
      if (file) found.push([scriptId, { file, isModule, sourceMapUrl: (owns(file) && sourceMapURL) || undefined }])
    })
    return new Map(found.sort(([a], [b]) => Number(a) - Number(b)))
  }

  #locate (functions: object[], scripts: Map<string, Script>): (Position | null)[] {
    const session = this.#session!
    return session.propertiesOf(session.idOf(functions)).result.slice(0, functions.length).map(({ value }) => {
      const property = session.propertiesOf(value?.objectId).internalProperties
        ?.find(({ name }) => name === '[[FunctionLocation]]')
      const place = property?.value?.value as Required<Debugger.Location> | undefined
      const script = place && scripts.get(place.scriptId)
      return script ? { file: script.file, line: place.lineNumber + 1, column: place.columnNumber + 1 } : null
    })
  }
}
