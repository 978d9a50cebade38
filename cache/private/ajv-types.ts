// Types for the private parts of Ajv 8 that the cache uses. They have the same names in
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/core.ts
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/compile/index.ts
import type { Tree } from '../schemas/shape.js'

export type Level = 'log' | 'warn' | 'error'
export type Logger = Record<Level, (...args: unknown[]) => unknown>

export interface Validate {
  (this: unknown, data: unknown, context?: unknown): unknown
  errors?: unknown
  schemaEnv?: SchemaEnv
  /** What `unevaluatedProperties` and `unevaluatedItems` need to know of a schema that they refer to. */
  evaluated?: { props?: unknown, items?: unknown, dynamicProps: boolean, dynamicItems: boolean }
}

/** A schema, or a part of one, that gets a function of its own. */
export interface SchemaEnv {
  schema: unknown
  root: SchemaEnv
  baseId: string
  meta?: boolean
  $async?: unknown
  dynamicAnchors: Record<string, true>
  validate?: Validate
}

/** A constant of generated code, whose value comes from outside it. */
export interface ValueScopeName { str: string, prefix: string, value: { ref: unknown, key?: unknown, code?: object } }

export interface Rule { keyword: string, definition: Tree }
export interface RuleGroup { type?: string, rules: Rule[] }

export type Options = Tree & { code: Tree }

export interface Ajv {
  opts: Options
  logger: Logger
  formats: Tree
  RULES: { rules: RuleGroup[], post: RuleGroup, all: Record<string, Rule | boolean>, keywords: Tree }
  scope: { get (): Tree, value (prefix: string, value: ValueScopeName['value']): ValueScopeName }
}

export interface CodeGen {
  _values: Record<string, Set<ValueScopeName>>
  name (prefix: string): object
  optimize (passes: unknown): void
  scopeRefs (): unknown
  toString (): string
}

/** Ajv's context for compiling one function. Ajv calls it `it`, and so does the cache. */
export interface SchemaCxt {
  self: Ajv
  opts: Options
  gen: CodeGen
  schemaEnv: SchemaEnv
  baseId: string
  errSchemaPath: string
  validateName: ValueScopeName
  ValidationError?: ValueScopeName
  props?: unknown
  items?: unknown
}

export interface KeywordCxt { keyword: string, schema: unknown }

/** The functions of one installed copy of Ajv, as they were before the cache replaced some. */
export interface Originals {
  SchemaEnv: new (fields: object) => SchemaEnv
  compileSchema (this: Ajv, env: SchemaEnv): SchemaEnv
  resolveRef (this: Ajv, root: SchemaEnv, baseId: string, ref: string): unknown
  resolveUrl (...args: unknown[]): string
  validateFunctionCode (it: SchemaCxt): void
  funcKeywordCode (cxt: KeywordCxt, definition: Tree): void
}
