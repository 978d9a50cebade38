// What the profiled process tells the command, a line of JSON at a time.
import type { Report } from '../../src/types.js'

export const MESSAGE_FD = 3

export interface StepFacts {
  id: number
  /** The step that registered it. */
  parent: number | undefined
  kind: 'plugin' | 'onReady'
  name: string
  encapsulated: boolean
  /** It is part of this package, or only imports others, so no advice concerns its own time. */
  exempt: boolean
  /** It is a `parallel` group already. */
  grouped: boolean
  /** The plugins and decorators that its fastify-plugin metadata calls for. */
  declares: string[]
}

export type Message =
  | { type: 'app' }
  | { type: 'start', step: StepFacts }
  | { type: 'end', id: number }
  /** The running step has used something that another provided. */
  | { type: 'use', provider: number, key: string, declared: boolean }
  | { type: 'ready', report?: Report }
  | { type: 'failed', message: string }
  | { type: 'unclosed', message: string }

/** Running totals in ms since the entry began to load. `cpu` includes `imports`. */
export interface Clock { at: number, cpu: number, imports: number }
export type Stamped = Message & Clock
