// What a file was seen to do, and to depend on, while it loaded.
import type { Question } from '../../cache/modules/facts.js'

export type Read = [question: Question, path: string]

export class Deeds {
  /** Each is a reason to keep its package eager, such as "it prints". */
  readonly findings: string[] = []
  /** It has left work to a promise or a callback. That is the reason only if the work itself gives none. */
  goesOn = false
  readonly variables = new Set<string>()
  listsVariables = false
  /** What it has asked of the file system. */
  readonly reads: Read[] = []

  static together (all: Deeds[]): Deeds {
    const sum = new Deeds()
    for (const each of all) {
      sum.findings.push(...each.findings.slice(0, 1))
      sum.goesOn ||= each.goesOn
      sum.listsVariables ||= each.listsVariables
      for (const name of each.variables) sum.variables.add(name)
      for (const read of each.reads) sum.reads.push(read)
    }
    return sum
  }
}
