// Loaded with --import, as OpenTelemetry documents for ES modules. It contacts nothing.
import { register } from 'node:module'
import { getNodeAutoInstrumentations } from '@opentelemetry/auto-instrumentations-node'
import { NodeSDK } from '@opentelemetry/sdk-node'
import { noteSpan } from './spans.js'

register('@opentelemetry/instrumentation/hook.mjs', import.meta.url)

// Left alone, the SDK would export each signal to a collector.
for (const signal of ['TRACES', 'METRICS', 'LOGS']) process.env[`OTEL_${signal}_EXPORTER`] = 'none'

new NodeSDK({
  serviceName: 'orders',
  autoDetectResources: false,
  resourceDetectors: [],
  spanProcessors: [{
    onStart: (span) => noteSpan(span.instrumentationScope.name),
    onEnd () {},
    async forceFlush () {},
    async shutdown () {}
  }],
  instrumentations: [getNodeAutoInstrumentations()]
}).start()
