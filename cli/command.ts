/** What the user typed, checked as far as all commands have it in common. */
export interface Invocation {
  /** The app's entry file, as typed. It exists. */
  entry: string
  /** What followed `--`, for the entry. */
  args: string[]
  /** How long the boot may take. */
  seconds: number
  /** The values of the command's own options. */
  values: Record<string, string | undefined>
}

export interface Command {
  help: string
  /** The names of the options that only this command takes. Each has a value. */
  options: string[]
  run (invocation: Invocation): Promise<void>
}
