// Hears what a package does while it loads that no snapshot would show.
import { createHook } from 'node:async_hooks'
import childProcess from 'node:child_process'
import channels from 'node:diagnostics_channel'
import fs from 'node:fs'
import { resolve } from 'node:path'
import { Undo } from '../../plugins/undo.js'
import type { Change } from './snapshot.js'

type Method = (this: unknown, ...args: unknown[]) => unknown

const HARMLESS_RESOURCES = /^(?:PROMISE|TickObject|Microtask|ZLIB|DNSCHANNEL|RANDOMBYTESREQUEST|HASHREQUEST)$/
const COLLECTION_READS = ['get', 'has', 'size', 'keys', 'values', 'entries', 'forEach', Symbol.iterator]

/** Its taps are in place before the app loads, so that a module which keeps one of these functions is heard too. */
export class Watch {
  /** What the package that is loading has done, or has read that it should not. */
  #findings: string[] | undefined
  #variables = new Set<string>()
  #listsVariables = false
  readonly environment = process.env

  /** `writes` has each file that is written. */
  constructor (private readonly writes: ReadonlySet<string>) {
    this.#tapEnvironment()
    const channel = Object.getPrototypeOf(channels.channel('fastify-async-init:unused')) as object
    for (const name of ['subscribe', 'unsubscribe']) this.#tap(channels, name, () => 'it subscribes to a channel')
    for (const name of ['subscribe', 'bindStore']) this.#tap(channel, name, () => 'it subscribes to a channel')
    for (const name of ['spawn', 'exec', 'execFile']) this.#tap(childProcess, `${name}Sync`, () => 'it runs a program')
    for (const stream of [process.stdout, process.stderr]) this.#tap(stream, 'write', () => 'it prints')
    this.#tap(process, 'emitWarning', () => 'it emits a warning')
    this.#tap(process, 'chdir', () => 'it changes the working folder')
    for (const name of ['readFileSync', 'existsSync', 'statSync']) {
      this.#tap(fs, name, (path) => (
        typeof path === 'string' && writes.has(resolve(path)) ? `it reads ${path}, which the boot writes` : undefined
      ))
    }
    createHook({
      init: (_id, type) => {
        if (!HARMLESS_RESOURCES.test(type)) this.#findings?.push(`it starts a timer or other work (${type})`)
      }
    }).enable()
  }

  #tap (owner: object, name: string, describe: (first: unknown) => string | undefined): void {
    Reflect.set(owner, name, new Proxy(Reflect.get(owner, name) as Method, {
      apply: (target, self, args) => {
        const finding = this.#findings && describe(args[0])
        if (finding) this.#findings!.push(finding)
        return Reflect.apply(target, self, args)
      }
    }))
  }

  #tapEnvironment (): void {
    const reading = (name: string | symbol): void => void (typeof name === 'string' && this.#variables.add(name))
    const writing = (name: string | symbol, value?: unknown): void => {
      const isChange = Reflect.get(this.environment, name) !== (value === undefined ? value : String(value))
      // Setting what is there already would be a change wherever it is not.
      if (isChange) this.#findings?.push(`it sets the variable ${String(name)}`)
      else reading(name)
    }
    process.env = new Proxy(this.environment, {
      get: (target, name) => (reading(name), Reflect.get(target, name)),
      has: (target, name) => (reading(name), Reflect.has(target, name)),
      set: (target, name, value) => (writing(name, value), Reflect.set(target, name, value)),
      deleteProperty: (target, name) => (writing(name), Reflect.deleteProperty(target, name)),
      ownKeys: (target) => (this.#listsVariables = true, Reflect.ownKeys(target))
    })
  }

  /** `changed` is what the boot has changed since the package would have loaded. */
  async during (load: () => void, changed: Change[]): Promise<Heard> {
    const findings = this.#findings = [] as string[]
    const variables = this.#variables = new Set()
    const written = new Set(this.writes)
    this.#listsVariables = false
    const undo = new Undo()
    for (const change of changed) {
      trap(change, undo, () => findings.push(`it reads ${change.place}, which the boot changes`))
    }
    const began = performance.now()
    try {
      load()
    } catch (error) {
      findings.unshift(`it cannot be loaded later: ${Object(error).message ?? String(error)}`)
    }
    const ms = performance.now() - began
    // What it has put off to a microtask or a tick. No timer of the app's runs in between.
    for (let turn = 0; turn < 3; turn++) await new Promise(process.nextTick)
    undo.run()
    this.#findings = undefined
    this.#variables = new Set()
    findings.push(...[...this.writes].filter((file) => !written.has(file)).map((file) => `it writes ${file}`))
    return { findings, variables, listsVariables: this.#listsVariables, ms }
  }
}

export interface Heard { findings: string[], variables: Set<string>, listsVariables: boolean, ms: number }

function trap ({ object, key }: Change, undo: Undo, onRead: () => void): void {
  const isCollection = object instanceof Map || object instanceof Set
  for (const name of key !== undefined ? [key] : isCollection ? COLLECTION_READS : []) {
    const own = Object.getOwnPropertyDescriptor(object, name)
    if (own && !('value' in own)) continue
    const get = (): unknown => {
      onRead()
      return own ? own.value : Reflect.get(Object.getPrototypeOf(object) ?? {}, name, object)
    }
    const set = (value: unknown): boolean => Reflect.defineProperty(object, name, { value, writable: true })
    if (!Reflect.defineProperty(object, name, { get, set, configurable: true, enumerable: own?.enumerable })) continue
    undo.add(() => {
      if (Object.getOwnPropertyDescriptor(object, name)?.get !== get) return
      if (own) Reflect.defineProperty(object, name, own)
      else Reflect.deleteProperty(object, name)
    })
  }
}
