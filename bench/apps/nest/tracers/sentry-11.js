// Sentry 11 has synchronous hooks of its own, which rewrite some sources.
import * as Sentry from '@sentry/node'
import { startSentry } from './sentry-options.js'

startSentry(Sentry)
