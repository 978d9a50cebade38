// Reads which names a file imports, and where it uses them. It goes by patterns, and what they miss counts as used.
import { literal } from './code.js'

export interface Declaration {
  specifier: string
  from: number
  to: number
  /** The variables that it makes. */
  names: string[]
  /** A statement that does the same from inside a function. */
  lazy: string
}

const COMMENT_OR_STRING = /\/\/.*|\/\*[^]*?\*\/|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\[^]|[^`\\])*`/g
const IMPORT = /\bimport\s*((?:[\w$]+\s*,?\s*)?(?:\{[^{}]*\}|\*\s*as\s+[\w$]+)?)\s*from\s*["']([^"'\n]+)["']/g
/** Compilers put a helper around the call. Anything else that follows it, such as another call, is a use. */
const REQUIRE = new RegExp(String.raw`\b(?:const|let|var)\s*([\w$]+|\{[^{}]*\})\s*=\s*`
  + String.raw`(?:(?:[\w$]+\.)?(?:__toESM|__import\w+|_interop\w+)\()?require\(\s*["']([^"'\n]+)["']\s*\)`
  + String.raw`(?:(?:,\s*1)?\))?((?:\.[\w$]+)*)(?=[ \t]*(?:[;,]|\r?\n(?!\s*[.(])|$))`, 'g')

/** Blanks out comments, and quoted strings if asked to, and keeps every position. A template may hold code. */
export function blank (source: string, { strings }: { strings: boolean }): string {
  return source.replace(COMMENT_OR_STRING, (text) =>
    text.startsWith('/') || (strings && !text.startsWith('`')) ? text.replace(/./g, ' ') : text)
}

/** `source` has its comments blanked out. */
export function declarationsIn (source: string): Declaration[] {
  const declaration = (match: RegExpExecArray, pattern: string, value: string): Declaration => ({
    specifier: match[2]!,
    from: match.index,
    to: match.index + match[0].length,
    names: pattern.match(/[\w$]+(?![\w$]|\s*:)/g) ?? [],
    lazy: `const ${pattern} = ${value}`
  })
  return [
    ...[...source.matchAll(IMPORT)].map((match) =>
      declaration(match, patternOf(match[1]!), `await import(${literal(match[2]!)})`)),
    ...[...source.matchAll(REQUIRE)].map((match) =>
      declaration(match, match[1]!.replace(/\s+/g, ' '), `require(${literal(match[2]!)})${match[3]}`))
  ]
}

/** Turns `A, { b as c }` into `{ default: A, b: c }`. */
function patternOf (clause: string): string {
  const [, first, namespace, list = ''] = /^([\w$]+)?[\s,]*(?:\*\s*as\s+([\w$]+)|\{([^]*)\})?/.exec(clause)!
  if (namespace && !first) return namespace
  const names = list.split(',').map((name) => name.trim()).filter((name) => name && !/^type\s/.test(name))
  const parts = [first && `default: ${first}`, ...names.map((name) => name.replace(/\s+as\s+/, ': '))]
  return `{ ${[...parts, namespace && `...${namespace}`].filter(Boolean).join(', ')} }`
}

/** The name of the function that is called with the declared variable at `at`, as in `new A()` or `a.b()`. */
export function calleeAt (code: string, at: number, { lazy }: Declaration): string | undefined {
  // Compilers write `(0, a.b)()`.
  const [, variable, member] = /^([\w$]+)(?:\.([\w$]+)\)?)?\(/.exec(code.slice(at, at + 200)) ?? []
  const renamed = [...lazy.matchAll(/([\w$]+)\s*:\s*([\w$]+)/g)].find(([, , local]) => local === variable)?.[1]
  return member ?? (renamed === 'default' ? variable : renamed ?? variable)
}

/** Where `name` is a variable, and not a property. `code` has its comments and strings blanked out. */
export function usesIn (code: string, name: string): number[] {
  const word = name.replaceAll('$', '\\$')
  const pattern = String.raw`[{,]\s*${word}\s*:|(?<![\w$]|[^.]\.)(${word})(?![\w$])`
  return [...code.matchAll(new RegExp(pattern, 'g'))].filter((match) => match[1]).map((match) => match.index)
}
