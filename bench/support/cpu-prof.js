// Splits a boot into the profiler's phases from the output of `node --cpu-prof`, with none of the profiler's code.
const LOADER = /^node:internal\/(modules\/|bootstrap\/realm)/
const SCHEMA_COMPILER = /\/node_modules\/(ajv|fast-json-stringify|@fastify\/(ajv|fast-json-stringify)-compiler)\//
const TYPEBOX_COMPILER = /\/node_modules\/typebox\/build\/compile\//

/** The innermost frame that belongs to a phase decides. `stack` is outermost first. */
function phaseOf (stack, entry) {
  for (const { url, functionName, lineNumber } of stack.toReversed()) {
    const isTopLevel = functionName === '' && lineNumber === 0
    if (functionName === '(idle)') return 'waitMs'
    if (LOADER.test(url)) return 'importMs'
    if (url.endsWith(entry)) return 'cpuMs'
    if (!isTopLevel && (SCHEMA_COMPILER.test(url) || TYPEBOX_COMPILER.test(url))) return 'schemaMs'
  }
  return 'cpuMs'
}

/** The times are those of until-listening.cjs, and `entry` is the app's absolute path. */
export function breakDown ({ nodes, samples, timeDeltas, startTime }, { ms, nodeMs, originMs }, entry) {
  const byId = new Map(nodes.map((node) => [node.id, node]))
  const stacks = new Map([[nodes[0].id, []]])
  for (const [id, stack] of stacks) {
    for (const child of byId.get(id).children ?? []) stacks.set(child, [...stack, byId.get(child).callFrame])
  }

  const phases = { nodeMs, importMs: 0, schemaMs: 0, cpuMs: 0, waitMs: 0 }
  let at = startTime / 1000 - originMs
  let work = 'importMs'
  for (const [i, id] of samples.entries()) {
    const from = Math.max(at, nodeMs)
    at += timeDeltas[i] / 1000
    const stack = stacks.get(id)
    // These have no stack, and go with the work before them.
    const phase = /^\((garbage collector|program)\)$/.test(stack[0]?.functionName) ? work : phaseOf(stack, entry)
    if (phase !== 'waitMs') work = phase
    if (at > nodeMs && at <= ms) phases[phase] += at - from
  }
  return phases
}
