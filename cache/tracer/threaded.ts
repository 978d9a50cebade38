// A tracer that loads import-in-the-middle through `module.register()`, as OpenTelemetry and Sentry 10 do. That call
// starts a thread and sends it every import, so the cache holds it back until a module that is not linked needs a
// wrapper. Meanwhile this class applies `include` and `exclude`, and answers the message port, in place of
// https://github.com/nodejs/import-in-the-middle/blob/import-in-the-middle-v3.7.2/create-hook.mjs
import { isBuiltin } from 'node:module'
import { isAbsolute } from 'node:path'
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads'
import { isFileUrl, toPath, toUrl } from '../modules/urls.js'
import type { ImportInTheMiddle } from '../private/import-in-the-middle.js'
import { type Data, isPattern, type Pattern } from './recognize.js'
import { Tracer } from './tracer.js'

type Register = (options: { data?: Data, transferList?: MessagePort[] }) => void

class Patterns {
  readonly #names = new Set<string>()
  readonly #expressions: RegExp[] = []

  add (patterns: Pattern[]): this {
    for (const each of patterns) {
      if (typeof each !== 'string') this.#expressions.push(each)
      else this.#names.add(each).add(isBuiltin(each) && !each.startsWith('node:') ? `node:${each}` : each)
    }
    return this
  }

  match (url: string, specifier: string): boolean {
    const names = this.#names
    return names.has(specifier) || names.has(url) || (isFileUrl(url) && names.has(toPath(url)))
      || this.#expressions.some((expression) => expression.test(url))
  }
}

export class ThreadedTracer extends Tracer {
  readonly #data: Data | undefined
  #include: Patterns | undefined
  readonly #exclude: Patterns | undefined
  /** The names that have come through the port, one list for each message. */
  readonly #added: string[][] = []
  /** Passes later messages on to the real loader. */
  #onward: MessagePort | undefined

  /** Without `register`, Node has started the loader itself, for `--experimental-loader`. */
  constructor (wrapping: ImportInTheMiddle, data?: Data, private readonly register?: Register) {
    super(wrapping)
    this.isLive = !register
    // The options are copied, as they would have been on their way to the loader's thread.
    this.#data = data && { ...data, include: data.include?.slice(), exclude: data.exclude?.slice() }
    this.#include = data?.include && new Patterns().add(data.include)
    this.#exclude = data?.exclude && new Patterns().add(data.exclude)
    data?.addHookMessagePort?.on('message', (names: string[]) => this.#receive(names)).unref()
  }

  #receive (names: string[]): void {
    (this.#include ??= new Patterns()).add(names)
    if (this.#onward) return this.#onward.postMessage(names)
    this.#added.push(names)
    this.#data!.addHookMessagePort!.postMessage('ack')
  }

  /** Reads the port's pending messages. The loader's thread would have read them while the main thread was busy. */
  #takeMessages (): void {
    const port = this.#data?.addHookMessagePort
    for (let next; (next = port && receiveMessageOnPort(port));) this.#receive(next.message as string[])
  }

  protected includes (url: string, specifier: string): boolean {
    this.#takeMessages()
    return (this.#include?.match(url, specifier) ?? true) && !this.#exclude?.match(url, specifier)
  }

  override start (): void {
    if (this.isLive) return
    this.#takeMessages()
    super.start()
    const port = this.#data?.addHookMessagePort
    if (!port) return this.register!({ data: this.#data })
    const { port1, port2 } = new MessageChannel()
    port1.on('message', (ack) => port.postMessage(ack)).unref()
    this.#onward = port1
    // The port accepts a file's path, but the option `include` refuses one, so it gets the file's URL.
    const added = this.#added.flat().map((name) => isAbsolute(name) ? toUrl(name) : name).filter(isPattern)
    const include = this.#include && [...this.#data.include ?? [], ...added]
    this.register!({ data: { ...this.#data, include, addHookMessagePort: port2 }, transferList: [port2] })
  }
}
