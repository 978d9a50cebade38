import { Context, Effect, Layer, ManagedRuntime } from 'effect'

export default function effect (app, nodes) {
  const layers = new Map()
  for (const { name, deps, run } of nodes) {
    const layer = Layer.effect(Context.Service(name))(Effect.promise(run))
    layers.set(name, deps.length === 0 ? layer : Layer.provide(layer, deps.map((dep) => layers.get(dep))))
  }
  app.register(async () => void await ManagedRuntime.make(Layer.mergeAll(...layers.values())).runPromise(Effect.void))
}
