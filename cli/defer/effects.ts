// The side effects that a file had while it loaded, and the inputs that it read.
import type { Question } from '../../cache/modules/facts.js'

export type Read = [question: Question, path: string]

export class Effects {
  /** The reasons to keep the file's package eager, such as "it prints". */
  readonly findings: string[] = []
  /** The file has left work to a promise or a callback. That is given as the reason only if there is no finding. */
  finishesLater = false
  /** The environment variables that it read. */
  readonly variables = new Set<string>()
  /** It listed all environment variables, as `Object.keys(process.env)` does. */
  listsVariables = false
  /** The files and folders that it read or looked for. */
  readonly reads: Read[] = []

  static together (all: Effects[]): Effects {
    const sum = new Effects()
    for (const each of all) {
      sum.findings.push(...each.findings.slice(0, 1))
      sum.finishesLater ||= each.finishesLater
      sum.listsVariables ||= each.listsVariables
      for (const name of each.variables) sum.variables.add(name)
      for (const read of each.reads) sum.reads.push(read)
    }
    return sum
  }
}
