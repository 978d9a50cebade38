// Sentry 10 registers import-in-the-middle, and lists the modules to wrap.
import * as Sentry from 'sentry-10'
import { startSentry } from './sentry-options.js'

startSentry(Sentry)
