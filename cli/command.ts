// The types that a command, such as `cache` or `verify`, implements for main.ts.
import type { ParseArgsConfig } from 'node:util'

/**
 * A command's options, as for `parseArgs`: each is a string or a boolean, and may be `multiple`. None has a default.
 */
export type Options = NonNullable<ParseArgsConfig['options']>

type Value<Option> = Option extends { type: 'boolean' } ? boolean : string

/** How to run the app. */
export interface Launch {
  /** The app's entry script, which exists. It is as the user typed it, but `.` or `server` is resolved to the file. */
  entry: string
  /** The arguments after `--`, which are passed to the entry script. */
  args: string[]
  /** Node's flags, which go in front of the entry script. */
  flags: string[]
  /** How long the boot may take. */
  seconds: number
}

/** A parsed command line. The options that all commands share have been checked. */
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
