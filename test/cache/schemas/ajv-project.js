import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { ROOT } from '../../support/process.js'
import { link } from '../project.js'

const FORMATS = join(ROOT, 'node_modules/ajv-formats')
/** The copy that ajv-formats uses: with another, its limits generate broken code. The top one is ESLint's Ajv 6. */
export const AJV = dirname(createRequire(join(FORMATS, 'package.json')).resolve('ajv/package.json'))
export const withAjv = { 'node_modules/ajv': link(AJV), 'node_modules/ajv-formats': link(FORMATS) }

/** What the cache said of schemas, without what it said of modules. */
export const saidOfSchemas = ({ said }) => said.split('\n').filter((line) => /: (a|the) (validator|serial)/.test(line))
