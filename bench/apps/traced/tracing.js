// Loaded with --import, as OpenTelemetry documents for ES modules. It contacts nothing: spans are only counted.
import { register } from 'node:module'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { getNodeAutoInstrumentations } from '@opentelemetry/auto-instrumentations-node'
import { NodeSDK } from '@opentelemetry/sdk-node'

register('@opentelemetry/instrumentation/hook.mjs', import.meta.url)

// Left alone, the SDK would export each signal to a collector.
for (const signal of ['TRACES', 'METRICS', 'LOGS']) process.env[`OTEL_${signal}_EXPORTER`] = 'none'

/** The instrumentations that have begun a span. The benchmark reads them to see that tracing works. */
export const tracers = new Set()

new NodeSDK({
  serviceName: 'inventory',
  autoDetectResources: false,
  resourceDetectors: [],
  spanProcessors: [{
    onStart: (span) => void tracers.add(span.instrumentationScope.name),
    onEnd () {},
    async forceFlush () {},
    async shutdown () {}
  }],
  instrumentations: [getNodeAutoInstrumentations(), new FastifyOtelInstrumentation({ registerOnInitialization: true })]
}).start()
