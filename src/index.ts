// The engine's public exports. plugins/index.ts re-exports them along with the plugin's.
export { createScope } from './create-scope.js'
export { override } from './define/override.js'

export type { AnyComponent, Component, ComponentClass, Provides, ValueOf, ValuesOf } from './define/component.js'
export type { AsyncInitClassOptions, MarkClass } from './define/decorator.js'
export type { DefineComponent } from './define/define.js'
export type {
  CheckContext, ComponentDefinition, CreateContext, CreatedComponentDefinition, InitContext, LoopContext, RetryOptions
} from './define/definition.js'
export type { Override } from './define/override.js'
export type { CommonOptions, Logger, ProbeOptions, ScopeOptions, ShutdownOptions } from './options.js'
export type { ReportFormat } from './report/render/index.js'
export type { RefreshOptions, Scope } from './scope.js'
export type {
  BootError, CheckOptions, ComponentHealth, Health, InitTrace, Proxied, Report, ReportEntry, State, TaskState,
  TextOptions
} from './types.js'
