// The lines that an app without this package needs, before a group or a component can be pasted into it.
import { createRequire } from 'node:module'
import { isTypeScript } from '../source.js'
import type { Findings, Suggestion } from './proposal.js'

const EXPORTS: Partial<Record<Suggestion['kind'], string>> = {
  component: 'defineComponent',
  thread: 'defineComponent',
  group: 'parallel'
}

export const INSTALL = 'First install fastify-async-init in the app, as its README describes.'

export function setupFor (kinds: Suggestion['kind'][], { project, details }: Findings): string[] {
  const names = [...new Set(kinds.flatMap((kind) => EXPORTS[kind] ?? []))].sort().join(', ')
  if (!names) return []
  const file = project.appStack.find((position) => project.owns(position.file))?.file ?? project.entry
  const imports = isTypeScript(file) || details.scripts.some((each) => each.file === file && each.isModule)
  return [
    ...isInstalled(project.entry) ? [] : [`// ${INSTALL}`],
    imports
      ? `import { asyncInit, ${names} } from 'fastify-async-init'`
      : `const { asyncInit, ${names} } = require('fastify-async-init')`,
    'app.register(asyncInit)'
  ]
}

export function isInstalled (entry: string): boolean {
  try {
    return Boolean(createRequire(entry).resolve('fastify-async-init'))
  } catch {
    return false
  }
}
