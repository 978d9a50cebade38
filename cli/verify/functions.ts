// Asks V8, through an inspector session inside the process, where a function is written and what it closes over.
import type { Debugger, Runtime, Session } from 'node:inspector'
import { fileURLToPath } from 'node:url'
import { stateIn } from './state.js'

export interface Description {
  /** What a bound function or a proxy calls, and for the first its `this` and arguments. */
  forwards?: { target: object, bound: unknown[] }
  /** A built-in function has none. The file of generated code is empty. */
  place?: { file: string, line: number, column: number, textBefore: string }
  /** The variables of the functions and blocks around it, innermost first, without those that are state. */
  variables: [name: string, value: unknown][]
}

interface Scope { description: string, object: object }
interface Script { file: string, startLine: number, lines: string[], state: Set<string> }

const HANDOVER = 'fastify-async-init.verify.value'

/** Made only after the boot: a debugger changes how V8 compiles. */
export class Functions {
  readonly #session: Session
  readonly #parsed = new Map<string, Debugger.ScriptParsedEventDataType>()
  readonly #scripts = new Map<string, Script>()
  readonly #known = new Map<object, Description>()
  /** Values pass between this code and the inspector in here. */
  readonly #box: { value?: unknown } = {}
  readonly #boxId: string | undefined

  constructor () {
    if (!process.features.inspector) throw new Error('this build of Node has no inspector')
    this.#session = new (process.getBuiltinModule('node:inspector').Session)()
    this.#session.connect()
    this.#session.on('Debugger.scriptParsed', ({ params }) => this.#parsed.set(params.scriptId, params))
    this.#ask('Debugger.enable')
    Reflect.set(globalThis, Symbol.for(HANDOVER), this.#box)
    const expression = `globalThis[Symbol.for('${HANDOVER}')]`
    this.#boxId = this.#ask<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression }).result.objectId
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
    this.#session.disconnect()
  }

  /** The protocol does not promise the names of internal properties. */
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
    const { internalProperties = [] } = this.#ask<Runtime.GetPropertiesReturnType>('Runtime.getProperties', {
      objectId, ownProperties: true
    })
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
      const source = url && this.#ask<{ scriptSource: string }>('Debugger.getScriptSource', { scriptId }).scriptSource
      this.#scripts.set(scriptId, {
        file: url.startsWith('file:') ? fileURLToPath(url) : url,
        // The cache wraps a module in a line that comes before its first.
        startLine,
        lines: source.split(/\r\n|[\n\r\u2028\u2029]/),
        state: stateIn(source)
      })
    }
    return this.#scripts.get(scriptId)!
  }

  #take (remote: Runtime.RemoteObject | undefined): unknown {
    if (!remote?.objectId) return remote?.value
    this.#onBox('function (value) { this.value = value }', { objectId: remote.objectId })
    return this.#box.value
  }

  #onBox (functionDeclaration: string, ...args: Runtime.CallArgument[]): Runtime.RemoteObject {
    return this.#ask<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', {
      objectId: this.#boxId, functionDeclaration, arguments: args
    }).result
  }

  /** A session on its own thread answers before `post` returns. */
  #ask<T> (method: string, params?: object): T {
    let outcome!: { error: Error | null, answer: unknown }
    this.#session.post(method, params, (error, answer) => { outcome = { error, answer } })
    if (outcome.error) throw outcome.error
    return outcome.answer as T
  }
}

/** A module's own variables are its caches, its counters and its imports, which a deferred package leaves unset. */
function belowModule (scopes: Scope[]): object[] {
  const local = scopes.filter(({ description }) => /^(Closure|Block|Catch)/.test(description))
  // That of CommonJS is the outermost function, which has no name.
  const isEsModule = scopes.some(({ description }) => description === 'Module')
  if (!isEsModule && local.at(-1)?.description === 'Closure') local.pop()
  return local.map(({ object }) => object)
}

function variablesOf (scope: object): Description['variables'] {
  return Object.getOwnPropertyNames(scope).flatMap((name): Description['variables'] => {
    try {
      return [[name, Reflect.get(scope, name)]]
    } catch {
      // V8 throws for one whose declaration has not run.
      return []
    }
  })
}
