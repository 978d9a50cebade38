import { asyncInit } from './plugin.js'

export default asyncInit
export { asyncInit }
export { defineComponent } from './define-component.js'
export { parallel, renderReport } from './on-first-use.js'
export { AsyncInit } from '../src/define/decorator.js'

export type { AsyncInitApi } from './api.js'
export type { AsyncInitOptions, PressureOptions, ProbeOptions, ShutdownOptions } from './options.js'
export type { ParallelOptions } from './parallel/selection.js'
export type {
  AnyComponent, CheckContext, Component, ComponentClass, ComponentDefinition, CreateContext, CreatedComponentDefinition,
  InitContext, Provides, RetryOptions, ValueOf, ValuesOf
} from '../src/define/component.js'
export type { AsyncInitClassOptions } from '../src/define/decorator.js'
export type { ReportFormat } from '../src/report/render/index.js'
export type {
  BootError, CheckOptions, ComponentHealth, Health, InitTrace, Proxied, Report, ReportEntry, State, TaskState,
  TextOptions
} from '../src/types.js'
