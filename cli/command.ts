import type { ParseArgsConfig } from 'node:util'

/** As for `parseArgs`: each is a string or a boolean, and may be repeated if it is `multiple`. None has a default. */
export type Options = NonNullable<ParseArgsConfig['options']>

type Value<Option> = Option extends { type: 'boolean' } ? boolean : string

/** How to run the app. */
export interface Launch {
  /** The app's entry file. It exists. It is as typed, unless that was a name such as `.` or `server`. */
  entry: string
  /** What followed `--`, for the entry. */
  args: string[]
  /** For Node, in front of the entry. */
  flags: string[]
  /** How long the boot may take. */
  seconds: number
}

/** What the user typed, checked as far as all commands have it in common. */
export interface Invocation<Own extends Options> extends Launch {
  /** The values of the command's own options. */
  values: { [Name in keyof Own]?: Own[Name] extends { multiple: true } ? Value<Own[Name]>[] : Value<Own[Name]> }
}

export interface Command<Own extends Options = Record<never, never>> {
  help: string
  /** The options that only this command takes. */
  options: Own
  run (invocation: Invocation<Own>): Promise<void>
}
