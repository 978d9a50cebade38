// The two ways in which a component gets its value with no init: `create`, and `placeholder` in a dry run.
import { discardValue, type Releasing } from '../close/release.js'
import type { CreateContext } from '../define/definition.js'
import { errors } from '../errors.js'
import { ignore } from '../support/promises.js'
import { messageOf, printable } from '../support/text.js'
import { addApp, logFor } from './call-init.js'
import type { Task } from './task.js'

/** Calls a component's `create`, and gives the task its value. Throws what that throws. */
export function create (task: Task, deps: object, releasing: Releasing): void {
  const { setup } = releasing
  const context = addApp({ deps, log: logFor(task, setup), scope: setup.scope }, task)
  const value = task.spec.create!(context as CreateContext<never>)
  if (value instanceof Promise) {
    value.then((late) => discardValue(task, late, releasing), ignore)
    throw errors.invalid('The result of "create"', 'the value itself, with all that waits left to "init"', 'a promise')
  }
  task.value = value
  task.created = true
  task.own()
}

/**
 * Gives the task its placeholder value, which is never closed. As with the real value, `get` works before the task is
 * ready only if the component has `create`.
 */
export function usePlaceholder (task: Task): void {
  let value
  try {
    value = task.spec.placeholder!()
  } catch (cause) {
    throw new Error(`its "placeholder" threw: ${printable(messageOf(cause))}`, { cause })
  }
  if (value instanceof Promise) {
    value.catch(ignore)
    throw errors.invalid('The result of "placeholder"', 'the value itself', 'a promise')
  }
  task.value = value
  task.created = task.spec.create !== undefined
}
