// Whether Node takes a file for CommonJS, an ES module or JSON: https://nodejs.org/api/packages.html#syntax-detection
import { extname } from 'node:path'
import { compileFunction } from 'node:vm'

const BY_EXTENSION: Record<string, 'commonjs' | 'module' | 'json'> = {
  '.cjs': 'commonjs', '.mjs': 'module', '.json': 'json'
}

/** The format that the file's name settles. For `index.js` it is `undefined`: the nearest package.json decides. */
export function formatByExtension (file: string): 'commonjs' | 'module' | 'json' | undefined {
  return BY_EXTENSION[extname(file)]
}

/** A .js file whose package.json names no `type` is CommonJS if it compiles as that, and otherwise an ES module. */
export function compilesAsCommonJs (source: string): boolean {
  try {
    compileFunction(source.replace(/^\uFEFF/, ''), ['exports', 'require', 'module', '__filename', '__dirname'])
    return true
  } catch {
    return false
  }
}

/** Whether a file that `require` has found no format for is an ES module. The keywords spare most files a compile. */
export function isUntypedModule (source: string, format: string | undefined): boolean {
  return format === undefined && /\b(?:import|export|await)\b/.test(source) && !compilesAsCommonJs(source)
}
