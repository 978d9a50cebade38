// The package's public exports.
import { asyncInit } from './plugin.js'

export default asyncInit
export { asyncInit }
export { AsyncInit, defineComponent } from './define.js'
export { createScope, override } from '../src/index.js'
export { parallel, renderReport } from './on-first-use.js'

export type { AsyncInitOptions, PressureOptions } from './options.js'
export type { ParallelOptions } from './parallel/selection.js'
export type { AsyncInitApi } from './types.js'
export type {
  AnyComponent, AsyncInitClassOptions, BootError, CheckContext, CheckOptions, Component, ComponentClass,
  ComponentDefinition, ComponentHealth, CreateContext, CreatedComponentDefinition, Health, InitContext, InitTrace,
  Logger, LoopContext, Override, ProbeOptions, Provides, Proxied, RefreshOptions, Report, ReportEntry, ReportFormat,
  RetryOptions, Scope, ScopeOptions, ShutdownOptions, State, TaskState, TextOptions, ValueOf, ValuesOf
} from '../src/index.js'
