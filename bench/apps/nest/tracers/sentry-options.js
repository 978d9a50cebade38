import { noteSpan } from './spans.js'

/** Its transport drops everything, so it contacts nothing. */
export function startSentry (Sentry) {
  const client = Sentry.init({
    dsn: 'http://none@127.0.0.1:9/1',
    tracesSampleRate: 1,
    transport: () => ({ send: async () => ({}), flush: async () => true })
  })
  client.on('spanEnd', (span) => {
    const { origin, attributes } = Sentry.spanToJSON(span)
    noteSpan(origin ?? attributes['sentry.origin'])
  })
}
