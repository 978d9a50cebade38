// The environment variables that a deferred package reads while it loads.
import { digest } from '../digest.js'

export type Variables = [name: string, value: string | undefined][]

export const digestOfVariable = (value: string | undefined): string => value === undefined ? '' : digest(value)

/** Sets these variables, and returns how they were. */
export function swap (variables: Variables): Variables {
  return variables.flatMap(([name, value]): Variables => {
    const was = process.env[name]
    if (value === was) return []
    if (value === undefined) delete process.env[name]
    else process.env[name] = value
    return [[name, was]]
  })
}
