import { join } from 'node:path'
import { link } from '../../cache/project.js'

export const MODULES = join(import.meta.dirname, 'node_modules')

/** Links to packages of this folder. `a=b` installs `b` under the name `a`. */
export const borrowed = (...names) => Object.fromEntries(names.map((each) => {
  const [name, real = name] = each.split('=')
  return [`node_modules/${name}`, link(join(MODULES, real))]
}))

/** For the command, the flags that a boot gets. */
export const nodeOptions = (flags) => flags.map((flag) => `--node-option=${flag}`)

/** On Node 20 a tracer's loader gets every module. CI's other versions are recent enough. */
export const linksUnderTracers = parseInt(process.versions.node) >= 22

export const NO_LOADER = /the tracer's own loader starts/
