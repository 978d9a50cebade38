import t from 'tap'
import { testSpans } from './spans.js'

await testSpans(t, ['Sentry 10', 'Sentry 11'])
