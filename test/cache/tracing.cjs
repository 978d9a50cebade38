// A tracing agent, which marks what `query` returns in three packages.
const { register } = require('node:module')
const { pathToFileURL } = require('node:url')
const { InstrumentationBase, InstrumentationNodeModuleDefinition } = require('@opentelemetry/instrumentation')

register('@opentelemetry/instrumentation/hook.mjs', pathToFileURL(__filename))
new class extends InstrumentationBase {
  init () {
    return ['old', 'modern', 'p'].map((name) => new InstrumentationNodeModuleDefinition(name, ['1'], (exports) => {
      this._wrap(exports, 'query', (query) => () => `traced ${query()}`)
      return exports
    }))
  }
}('test', '1', {})
