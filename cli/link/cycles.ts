/**
 * Finds import cycles: returns the strongly connected components of a graph, each after all the components that it
 * reaches. This is Tarjan's algorithm with an explicit stack, since a chain of imports can overflow the call stack.
 */
export function stronglyConnected<T> (nodes: Iterable<T>, next: (node: T) => readonly T[]): T[][] {
  const components: T[][] = []
  const lowest = new Map<T, number>()
  const open: T[] = []
  const visit = (node: T): { node: T, place: number, edge: number } => {
    lowest.set(node, open.length)
    return { node, place: open.push(node) - 1, edge: 0 }
  }
  for (const root of nodes) {
    const path = lowest.has(root) ? [] : [visit(root)]
    while (path.length > 0) {
      const step = path.at(-1)!
      const target = next(step.node)[step.edge]
      if (target === undefined) {
        path.pop()
        if (lowest.get(step.node) !== step.place) continue
        components.push(open.splice(step.place))
        for (const member of components.at(-1)!) lowest.set(member, Infinity)
      } else if (lowest.has(target)) {
        lowest.set(step.node, Math.min(lowest.get(step.node)!, lowest.get(target)!))
        step.edge++
      } else {
        path.push(visit(target))
      }
    }
  }
  return components
}
