import { asFunction, createContainer } from 'awilix'
import { AwilixManager } from 'awilix-manager'

/** It orders inits by priority, not by dependencies. */
export default function awilixManager (app, nodes) {
  const diContainer = createContainer()
  for (const [asyncInitPriority, { name, run }] of nodes.entries()) {
    diContainer.register(
      name,
      asFunction(() => ({ run }), { lifetime: 'SINGLETON', asyncInit: 'run', asyncInitPriority })
    )
  }
  app.register(async () => void await new AwilixManager({ diContainer, asyncInit: true }).executeInit())
}
