// Detects what a loading package does that no snapshot of objects would show: printing, timers, child processes, and
// reads of files and environment variables.
import { createHook } from 'node:async_hooks'
import childProcess from 'node:child_process'
import crypto from 'node:crypto'
import channels from 'node:diagnostics_channel'
import fs from 'node:fs'
import os from 'node:os'
import { isAbsolute, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promiseHooks } from 'node:v8'
import zlib from 'node:zlib'
import { folderOf } from '../../cache/defer/packages.js'
import type { Question } from '../../cache/modules/facts.js'
import type { Undo } from '../../plugins/undo.js'
import { onFailedRequire } from '../private/node-modules.js'
import type { Effects, Read } from './effects.js'

type Method = (this: unknown, ...args: unknown[]) => unknown

/**
 * Async resources that synchronous calls create too. The asynchronous uses are caught by TAKE_CALLBACKS and by the
 * promise hook.
 */
const HARMLESS_RESOURCES = /^(?:PROMISE|ZLIB|DNSCHANNEL|RANDOMBYTESREQUEST|HASHREQUEST)$/
const CALLBACKS = /^(?:TickObject|Microtask)$/
const TAKE_CALLBACKS = [
  [crypto, ['randomBytes', 'randomFill', 'randomInt']],
  [zlib, Object.keys(zlib).filter((name) => `${name}Sync` in zlib)]
] as const
/** For each function of `fs`, the kind of fact that checks its result: bytes, a listing, or what is at the path. */
const FILE_READS: Record<string, Question> = {
  readFileSync: 'b', openSync: 'b', readdirSync: 'l', opendirSync: 'l',
  existsSync: 'p', statSync: 'p', lstatSync: 'p', accessSync: 'p', readlinkSync: 'p'
}

/** The package that is being tested. */
export interface Subject {
  /** The record for the file that is running. */
  effects (): Effects
  /** The code that runs now is the package's own, or was called by it, and not by the module loader. */
  isActing (): boolean
}

/** It wraps Node's functions before the app loads, so that a module which keeps a reference to one is watched too. */
export class Watch {
  #subject: Subject | undefined
  readonly environment = process.env

  /** `writes` is the live set of files that this process has written. */
  constructor (private readonly writes: ReadonlySet<string>) {
    const finds = (owner: object, name: string, finding: string): void => (
      this.#tap(owner, name, ({ findings }) => findings.push(finding))
    )
    const channel = Object.getPrototypeOf(channels.channel('fastify-async-init:unused')) as object
    for (const name of ['subscribe', 'unsubscribe']) finds(channels, name, 'it subscribes to a channel')
    for (const name of ['subscribe', 'bindStore']) finds(channel, name, 'it subscribes to a channel')
    for (const name of ['spawn', 'exec', 'execFile']) finds(childProcess, `${name}Sync`, 'it runs a program')
    for (const stream of [process.stdout, process.stderr]) finds(stream, 'write', 'it prints')
    finds(process, 'emitWarning', 'it emits a warning')
    finds(process, 'chdir', 'it changes the working folder')
    finds(process, 'loadEnvFile', 'it loads variables from a file')
    for (const [owner, names] of TAKE_CALLBACKS) {
      for (const name of names) {
        this.#tap(owner, name, (_, args) => typeof args.at(-1) === 'function' && this.#noteLaterWork())
      }
    }
    this.#tapEnvironment()
    this.#tapFiles()
    createHook({
      init: (_id, type) => {
        if (CALLBACKS.test(type)) this.#noteLaterWork()
        else if (!HARMLESS_RESOURCES.test(type)) this.#find(`it starts a timer or other work (${type})`)
      }
    }).enable()
  }

  /** Records what happens as this subject's effects, until `undo` runs. */
  follow (subject: Subject, undo: Undo): void {
    this.#subject = subject
    undo.add(() => void (this.#subject = undefined))
    // A promise has a parent if it comes from `then` or `await`.
    undo.add(promiseHooks.onInit((_promise, parent?: unknown) => parent && this.#noteLaterWork()) as () => void)
    undo.add(onFailedRequire((places) => subject.effects().reads.push(...places.map((path): Read => ['p', path]))))
  }

  #find (finding: string): void {
    this.#subject?.effects().findings.push(finding)
  }

  #noteLaterWork (): void {
    if (this.#subject?.isActing()) this.#subject.effects().finishesLater = true
  }

  #tap (owner: object, name: string, hear: (effects: Effects, args: unknown[]) => unknown): void {
    Reflect.set(owner, name, new Proxy(Reflect.get(owner, name) as Method, {
      apply: (target, self, args) => {
        if (this.#subject) hear(this.#subject.effects(), args)
        return Reflect.apply(target, self, args)
      }
    }))
  }

  #tapFiles (): void {
    for (const [name, question] of Object.entries(FILE_READS)) {
      this.#tap(fs, name, ({ findings, reads }, [given]) => {
        if (typeof given === 'number' || !given) return
        const named = given instanceof URL && given.protocol === 'file:' ? fileURLToPath(given) : String(given)
        const path = resolve(named)
        if (this.writes.has(path)) return findings.push(`it reads ${named}, which the boot writes`)
        if (!this.#subject!.isActing()) return
        if (/^\/(proc|sys|dev)\//.test(path)) return findings.push(`it reads ${named}, which is the machine's`)
        reads.push([question, path])
        // The package may have built the path from the working folder, so that has to be the same too.
        if (!isAbsolute(named) || !folderOf(path)) reads.push(['w', process.cwd()])
      })
    }
    // Node reads these variables in native code, which bypasses the proxy on `process.env`. See
    // https://github.com/nodejs/node/blob/v24.16.0/lib/os.js
    for (const [name, variable] of [['homedir', 'HOME'], ['tmpdir', 'TMPDIR']] as const) {
      this.#tap(os, name, ({ variables }) => variables.add(variable))
    }
  }

  #tapEnvironment (): void {
    const reading = (name: string | symbol): void => {
      if (typeof name === 'string') this.#subject?.effects().variables.add(name)
    }
    const writing = (name: string | symbol, value?: unknown): void => {
      const isChange = Reflect.get(this.environment, name) !== (value === undefined ? value : String(value))
      // Setting a variable to its current value counts as a read: in another environment it would be a change.
      if (isChange) this.#find(`it sets the variable ${String(name)}`)
      else reading(name)
    }
    const listing = (): void => void (this.#subject && (this.#subject.effects().listsVariables = true))
    process.env = new Proxy(this.environment, {
      get: (target, name) => (reading(name), Reflect.get(target, name)),
      has: (target, name) => (reading(name), Reflect.has(target, name)),
      set: (target, name, value) => (writing(name, value), Reflect.set(target, name, value)),
      deleteProperty: (target, name) => (writing(name), Reflect.deleteProperty(target, name)),
      ownKeys: (target) => (listing(), Reflect.ownKeys(target))
    })
  }
}
