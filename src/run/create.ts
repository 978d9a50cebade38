import { discardValue, type Releasing } from '../close/release.js'
import type { CreateContext } from '../define/definition.js'
import { errors } from '../errors.js'
import { ignore } from '../support/promises.js'
import { addApp, logFor } from './call-init.js'
import type { Task } from './task.js'

/** Calls a component's `create`, and gives the task its value. Throws what that throws. */
export function create (task: Task, releasing: Releasing): void {
  const { setup } = releasing
  const value = task.spec.create!(addApp({ log: logFor(task, setup), scope: setup.scope }, task) as CreateContext)
  if (value instanceof Promise) {
    value.then((late) => discardValue(task, late, releasing), ignore)
    throw errors.invalid('The result of "create"', 'the value itself, with all that waits left to "init"', 'a promise')
  }
  task.value = value
  task.created = task.owned = true
}
