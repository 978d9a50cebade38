// Asks V8, through an inspector session inside the process, where a function is written and what it closes over.
import type { Debugger, Runtime } from 'node:inspector'
import { fileURLToPath } from 'node:url'
import { InspectorSession } from '../harness/inspector-session.js'
import { stateIn } from './state.js'

export interface Description {
  /** For a bound function or a proxy, the function that it calls. `bound` has the bound `this` and arguments. */
  forwards?: { target: object, bound: unknown[] }
  /** Where the function is written. A built-in function has no place, and generated code has an empty `file`. */
  place?: { file: string, line: number, column: number, textBefore: string }
  /**
   * The variables that it closes over, innermost first, without the module's own and those that are state (state.ts).
   */
  variables: [name: string, value: unknown][]
}

interface Scope { description: string, object: object }
interface Script { file: string, startLine: number, lines: string[], state: Set<string> }

/** Create this only after the boot, since an enabled debugger changes how V8 compiles. */
export class Functions {
  readonly #session: InspectorSession
  readonly #parsed = new Map<string, Debugger.ScriptParsedEventDataType>()
  readonly #scripts = new Map<string, Script>()
  readonly #known = new Map<object, Description>()
  /** The inspector knows values only by remote ids. To convert either way, a value is passed through this object. */
  readonly #box: { value?: unknown } = {}
  readonly #boxId: string | undefined

  constructor () {
    if (!process.features.inspector) throw new Error('this build of Node has no inspector')
    this.#session = new InspectorSession()
    this.#session.watchScripts((script) => this.#parsed.set(script.scriptId, script))
    this.#boxId = this.#session.idOf(this.#box)
    this.#check()
  }

  about (fn: object): Description {
    if (!this.#known.has(fn)) this.#known.set(fn, this.#inspect(fn))
    return this.#known.get(fn)!
  }

  /** The function that a call of `fn` ends in. */
  target (fn: object): object {
    const { forwards } = this.about(fn)
    return forwards ? this.target(forwards.target) : fn
  }

  close (): void {
    this.#session.close()
  }

  /** Tries a known closure first, since the protocol does not guarantee internal properties such as `[[Scopes]]`. */
  #check (): void {
    const closeOver = (mark: object) => () => mark
    const { place, variables } = this.about(this.target(closeOver(this).bind(null)))
    if (!place?.file || variables[0]?.[1] !== this) {
      throw new Error(`the inspector of Node ${process.version} does not describe functions as expected`)
    }
  }

  #inspect (fn: object): Description {
    this.#box.value = fn
    const { objectId } = this.#onBox('function () { return this.value }')
    const { internalProperties = [] } = this.#session.propertiesOf(objectId)
    const internal = (name: string): Runtime.RemoteObject | undefined =>
      internalProperties.find((property) => property.name === `[[${name}]]`)?.value
    const target = this.#take(internal('TargetFunction') ?? internal('Target')) as object | undefined
    if (target) {
      const args = this.#take(internal('BoundArgs')) as unknown[] | undefined
      const bound = args ? [this.#take(internal('BoundThis')), ...Array.from(args)] : []
      return { forwards: { target, bound }, variables: [] }
    }
    const location = internal('FunctionLocation')?.value as Required<Debugger.Location> | undefined
    if (!location) return { variables: [] }
    const { scriptId, lineNumber, columnNumber } = location
    const { file, startLine, lines, state } = this.#script(scriptId)
    const scopes = Array.from(this.#take(internal('Scopes')) as Scope[] | undefined ?? [])
    const textBefore = lines[lineNumber - startLine]?.slice(0, columnNumber) ?? ''
    return {
      place: { file, line: lineNumber + 1, column: columnNumber + 1, textBefore },
      variables: belowModule(scopes).flatMap(variablesOf).filter(([name]) => !state.has(name))
    }
  }

  #script (scriptId: string): Script {
    if (!this.#scripts.has(scriptId)) {
      const { url = '', startLine = 0 } = this.#parsed.get(scriptId) ?? {}
      const source = url && this.#session.sourceOf(scriptId)
      this.#scripts.set(scriptId, {
        file: url.startsWith('file:') ? fileURLToPath(url) : url,
        // This is -1 for a module that the cache compiles, whose wrapper is on a line before the source's first.
        startLine,
        lines: source.split(/\r\n|[\n\r\u2028\u2029]/),
        state: stateIn(source)
      })
    }
    return this.#scripts.get(scriptId)!
  }

  /** The real value behind one of the inspector's remote objects. */
  #take (remote: Runtime.RemoteObject | undefined): unknown {
    if (!remote?.objectId) return remote?.value
    this.#onBox('function (value) { this.value = value }', { objectId: remote.objectId })
    return this.#box.value
  }

  #onBox (functionDeclaration: string, ...args: Runtime.CallArgument[]): Runtime.RemoteObject {
    return this.#session.ask<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', {
      objectId: this.#boxId, functionDeclaration, arguments: args
    }).result
  }
}

/**
 * The scopes between a function and its module's top level. Top-level variables are left out: they are caches, counters
 * and imports, and a deferred import's variable is unset.
 */
function belowModule (scopes: Scope[]): object[] {
  const local = scopes.filter(({ description }) => /^(Closure|Block|Catch)/.test(description))
  // The top level of CommonJS is the outermost closure, which has no name.
  const isEsModule = scopes.some(({ description }) => description === 'Module')
  if (!isEsModule && local.at(-1)?.description === 'Closure') local.pop()
  return local.map(({ object }) => object)
}

function variablesOf (scope: object): Description['variables'] {
  return Object.getOwnPropertyNames(scope).flatMap((name): Description['variables'] => {
    try {
      return [[name, Reflect.get(scope, name)]]
    } catch {
      // V8 throws for a variable in its temporal dead zone.
      return []
    }
  })
}
