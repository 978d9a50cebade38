import t from 'tap'
import { testSpans } from './spans.js'

await testSpans(t, ['OpenTelemetry', 'dd-trace'])
