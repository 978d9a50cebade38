import asyncInit, { defineComponent } from 'fastify-async-init'

export default function ours (app, nodes, options) {
  const byName = new Map()
  for (const { name, deps, run } of nodes) {
    const dependsOn = {}
    for (let i = 0; i < deps.length; i++) dependsOn['abc'[i]] = byName.get(deps[i])
    byName.set(name, defineComponent({ name, dependsOn, init: run }))
  }
  app.register(asyncInit, { components: [...byName.values()], ...options })
}
