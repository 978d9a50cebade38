// Compares and restores the environment variables that a deferred package reads while it loads.
import { digest } from '../digest.js'

export type Variables = [name: string, value: string | undefined][]

export const digestOfVariable = (value: string | undefined): string => value === undefined ? '' : digest(value)

/** Takes a copy of the whole environment, and adds each variable that has been set since, as unset. */
export function withoutOthers (all: Variables): Variables {
  const names = new Set(all.map(([name]) => name))
  return [...all, ...Object.keys(process.env).flatMap((name): Variables => names.has(name) ? [] : [[name, undefined]])]
}

/** Sets these variables, and returns the old values of those that changed. */
export function swap (variables: Variables): Variables {
  return variables.flatMap(([name, value]): Variables => {
    const was = process.env[name]
    if (value === was) return []
    if (value === undefined) delete process.env[name]
    else process.env[name] = value
    return [[name, was]]
  })
}
