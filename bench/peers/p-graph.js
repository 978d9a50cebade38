import { PGraph } from 'p-graph'

export default function pGraph (app, nodes, { concurrency, durations }) {
  const tasks = new Map(nodes.map(({ name, run }) => [name, { run, priority: durations?.[name] }]))
  const edges = nodes.flatMap(({ name, deps }) => deps.map((dep) => [dep, name]))
  app.register(async () => void await new PGraph(tasks, edges).run({ concurrency }))
}
