// A synchronous session with V8's inspector, inside the process that it inspects. The profiler and `verify` use it.
import type { Debugger, Runtime, Session } from 'node:inspector'

const HANDOVER = 'fastify-async-init.inspector.value'

/** Check `process.features.inspector` first: some builds of Node have no inspector. */
export class InspectorSession {
  readonly #session: Session = new (process.getBuiltinModule('node:inspector').Session)()

  constructor () {
    this.#session.connect()
  }

  /** Sends a command of the DevTools protocol. A session on its own thread answers before `post` returns. */
  ask<T> (method: string, params?: object): T {
    let outcome!: { error: Error | null, answer: unknown }
    this.#session.post(method, params, (error, answer) => { outcome = { error, answer } })
    if (outcome.error) throw outcome.error
    return outcome.answer as T
  }

  /** Enables the debugger. `onScript` gets each script that V8 has compiled so far, and any that it compiles later. */
  watchScripts (onScript: (script: Debugger.ScriptParsedEventDataType) => void): void {
    this.#session.on('Debugger.scriptParsed', ({ params }) => onScript(params))
    this.ask('Debugger.enable')
  }

  sourceOf (scriptId: string): string {
    return this.ask<Debugger.GetScriptSourceReturnType>('Debugger.getScriptSource', { scriptId }).scriptSource
  }

  /** The inspector's id for an object. It can reach one only through an expression, so the object is made a global. */
  idOf (object: object): string | undefined {
    Reflect.set(globalThis, Symbol.for(HANDOVER), object)
    const expression = `globalThis[Symbol.for('${HANDOVER}')]`
    return this.ask<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression }).result.objectId
  }

  /** An object's own properties, and V8's internal ones such as `[[FunctionLocation]]`. */
  propertiesOf (objectId: string | undefined): Runtime.GetPropertiesReturnType {
    return this.ask('Runtime.getProperties', { objectId, ownProperties: true })
  }

  close (): void {
    this.#session.disconnect()
  }
}
