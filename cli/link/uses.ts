// Finds how an ES module's code uses its imports, its exported variables and `import.meta`, and anything that would
// behave differently inside a function, such as top-level `await`.
import type { AnyNode, Identifier, Program, Statement } from 'acorn'
import { declarationOf, type Declarations } from '../syntax/declarations.js'
import {
  declaredBy, isAnonymous, isAssigned, isFunction, isInert, isShadowed, isVariable, literalOf, namesIn, runsLater,
  varsOf, walk
} from '../syntax/tree.js'

/** Stands for every member, as in `namespace[name]`. */
export const ANY = null

/** How the code uses one imported binding. */
export interface Use {
  /** The properties that are read, as in `ns.name`, each with whether it is called. */
  members: Map<string | typeof ANY, boolean>
  /** The binding itself is used as a value, as in `f(ns)`, or one of its properties is assigned or deleted. */
  whole: boolean
  /** A top-level function declaration uses it. Such a function can be called before the module's body has run. */
  isHoisted: boolean
  /** A top-level statement that runs code mentions it, so it may be read while the module is evaluated. */
  isEager: boolean
}

/**
 * An assignment to an exported variable. It is `later` if it may run after its top-level statement, as in a function.
 * It `isPlain` if an accessor can take the variable's place. That is not so in `({ a } = b)`, nor in `a = () => {}`,
 * which names the function.
 */
export interface Assignment { slot: number, node: Identifier, later: boolean, isPlain: boolean }

export interface Uses {
  /** The uses of each import, by its local name. An import that the code never mentions is not here. */
  imports: Map<string, Use>
  assignments: Assignment[]
  /** An exported `var` is declared inside another statement. */
  hasInnerVar: boolean
  /** Each `import.meta`. */
  metas: AnyNode[]
  needsWholeMeta: boolean
  /** The letter with which the linker's own identifiers begin. None of the module's identifiers contains it. */
  mark: string
  /** A top-level statement that runs code mentions one of the module's own functions or classes, and so may call it. */
  callsOwn: boolean
  /** The reason why the module cannot become a function, if there is one. */
  unsupported?: string
}

/**
 * Letters that are valid in identifiers and hardly ever used. They are Latin-1, so each takes one byte in a V8 string.
 */
const MARKS = ['ª', 'º', 'µ']

export function usesOf (program: Program, source: string, { imports, slots }: Declarations): Uses {
  const uses: Uses = {
    imports: new Map(), assignments: [], hasInnerVar: false, metas: [], needsWholeMeta: false, mark: '', callsOwn: false
  }
  const changeable = new Map(slots.flatMap(({ local, isConstant }, slot) => isConstant ? [] : [[local, slot] as const]))
  const vars = new Set(changeable.size > 0 ? varsOf(program) : [])
  const inert = new Set(program.body.filter((statement) => isInert(declarationOf(statement))))
  const functions = new Set([...inert].flatMap((statement) => functionsIn(declarationOf(statement))))
  let marks = MARKS

  function onVariable (node: Identifier, path: AnyNode[]): void {
    const { name } = node
    const parent = path.at(-1)!
    if (name === 'eval' && parent.type === 'CallExpression' && parent.callee === node) {
      if (!onlyHidesAnImport(parent.arguments[0])) uses.unsupported ??= 'it calls eval'
    }
    if (name === 'arguments' && !path.some((each) => isFunction(each) && each.type !== 'ArrowFunctionExpression')) {
      uses.unsupported ??= 'it has `arguments` outside a function'
    }
    uses.callsOwn ||= functions.has(name) && !inert.has(path[1] as Statement)
    if (imports.has(name)) {
      if (!isShadowed(name, node, path, vars)) onImport(node, path)
    } else if (changeable.has(name) && isAssigned(node, path) && !isShadowed(name, node, path, vars)) {
      const pair = parent.type === 'AssignmentPattern' ? path.at(-2)! : parent
      const namesIt = (parent.type === 'AssignmentExpression' || parent.type === 'AssignmentPattern')
        && isAnonymous(parent.right)
      const isPlain = !namesIt && !(pair.type === 'Property' && pair.shorthand)
      uses.assignments.push({ slot: changeable.get(name)!, node, later: runsLater(path), isPlain })
    }
  }

  function onImport (node: Identifier, path: AnyNode[]): void {
    if (isAssigned(node, path)) uses.unsupported ??= 'it assigns to an import'
    if (!uses.imports.has(node.name)) {
      uses.imports.set(node.name, { members: new Map(), whole: false, isHoisted: false, isEager: false })
    }
    const use = uses.imports.get(node.name)!
    const member = memberRead(node, path)
    if (member) use.members.set(member.name, member.isCalled || (use.members.get(member.name) ?? false))
    else use.whole = true
    use.isEager ||= !inert.has(path[1] as Statement)
    use.isHoisted ||= declarationOf(path[1]!)?.type === 'FunctionDeclaration'
  }

  walk(program, (node, path) => {
    switch (node.type) {
      case 'Identifier':
        if (/[ªºµ]/.test(node.name)) marks = marks.filter((mark) => !node.name.includes(mark))
        if (isVariable(node, path.at(-1)!)) onVariable(node, path)
        return
      case 'ImportDeclaration':
      case 'ExportAllDeclaration':
      case 'ExportSpecifier': return false
      case 'MetaProperty':
        if (node.meta.name !== 'import') return false
        uses.metas.push(node)
        uses.needsWholeMeta ||= !readsOnlyPaths(node, path)
        return false
      case 'BinaryExpression':
        if (source.startsWith('<!--', node.right.start - 1)) {
          uses.unsupported ??= 'a script would take its <!-- for a comment'
        }
        return
      case 'VariableDeclaration':
        if (node.kind === 'var' && node !== declarationOf(path[1] ?? node) && !path.some(isFunction)) {
          uses.hasInnerVar ||= declaredBy(node).some((name) => changeable.has(name))
        }
    }
    const awaits = node.type === 'AwaitExpression' || (node.type === 'ForOfStatement' && node.await)
      || (node.type === 'VariableDeclaration' && node.kind === 'await using')
    if (awaits && !path.some(isFunction)) uses.unsupported ??= 'it has top-level await'
  })
  if (!marks[0]) uses.unsupported ??= 'its identifiers have all the letters that the linker could use'
  return { ...uses, mark: marks[0] ?? '' }
}

function functionsIn (node: AnyNode | null | undefined): string[] {
  if (node?.type !== 'VariableDeclaration') return declaredBy(node)
  return node.declarations.flatMap(({ id, init }) => init && init.type !== 'Literal' ? namesIn(id) : [])
}

/** Recognizes eval(`import('${url}')`), which hides an import from bundlers and touches no variable of the module. */
function onlyHidesAnImport (code: AnyNode | undefined): boolean {
  const text = code?.type === 'TemplateLiteral'
    ? code.quasis.map(({ value }) => value.cooked).join('x')
    : literalOf(code)
  return /^import\((['"])[^'"\\]*\1\)$/.test(text ?? '')
}

/** If `node` is the `ns` of `ns.name`, and that property is neither assigned nor deleted, describes the read. */
function memberRead (node: AnyNode, path: AnyNode[]): { name: string | typeof ANY, isCalled: boolean } | undefined {
  const member = path.at(-1)!
  if (member.type !== 'MemberExpression' || member.object !== node || member.property.type === 'PrivateIdentifier') {
    return undefined
  }
  const inChain = path.at(-2)!.type === 'ChainExpression'
  const [inner, outer] = inChain ? [path.at(-2)!, path.at(-3)!] : [member, path.at(-2)!]
  if (isAssigned(member, path.slice(0, -1)) || (outer.type === 'UnaryExpression' && outer.operator === 'delete')) {
    return undefined
  }
  const isCalled = (outer.type === 'CallExpression' && outer.callee === inner)
    || (outer.type === 'TaggedTemplateExpression' && outer.tag === inner)
  return { name: member.computed ? literalOf(member.property) ?? ANY : (member.property as Identifier).name, isCalled }
}

/**
 * Whether this use of `import.meta` can do without Node's real object. Bundlers' `env` and `hot` are just undefined.
 */
function readsOnlyPaths (meta: AnyNode, path: AnyNode[]): boolean {
  const parent = path.at(-1)!
  if (parent.type === 'UnaryExpression' && parent.operator === 'typeof') return true
  return ['url', 'dirname', 'filename', 'env', 'hot'].includes(memberRead(meta, path)?.name ?? '')
}
