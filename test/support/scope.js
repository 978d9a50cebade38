import { createScope } from 'fastify-async-init'
import { node } from './process.js'

/** A logger with pino's methods, whose lines are in `lines` as 'level: message'. */
export function recorder (lines = [], bindings = {}) {
  const method = (level) => (fields, message = fields) =>
    void lines.push(`${level}${bindings.component ? ` (${bindings.component})` : ''}: ${message}`)
  const levels = ['trace', 'debug', 'info', 'warn', 'error', 'fatal']
  return { lines, ...Object.fromEntries(levels.map((l) => [l, method(l)])), child: (more) => recorder(lines, more) }
}

/** A scope that keeps its log off stderr, and is closed when the test ends. */
export function open (t, options) {
  const scope = createScope({ logger: recorder(), ...options })
  t.teardown(() => scope.close().catch(() => {}))
  return scope
}

const HEAD = `import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import asyncInit, { createScope, defineComponent } from 'fastify-async-init'
const say = console.log
const component = (name, fields) => defineComponent({ name, init () {}, close: () => say('close ' + name), ...fields })
const never = () => new Promise(() => {})
// With this logger, a program can wait for a signal and have no handler of its own.
const hearing = { warn: console.error, error: console.error }
const heard = new Promise((resolve) => hearing.info = (line) => String(line).startsWith('Received') && resolve())
const aborted = (signal) => signal.aborted || once(signal, 'abort')
`

/** Node's arguments for a program that has the names in `HEAD`. */
export const argsFor = (code) => ['--input-type=module', '-e', HEAD + code]
export const program = (t, code) => node(t, argsFor(code))

/** Keeps the event loop from turning, as an import does. */
export const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
