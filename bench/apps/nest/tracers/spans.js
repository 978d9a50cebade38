// Tells the benchmark that tracing works: each answer has a header with the makers of the spans so far.
import { subscribe } from 'node:diagnostics_channel'

const makers = new Set()

export const noteSpan = (maker) => void makers.add(maker)

subscribe('http.server.request.start', ({ response }) => void response.setHeader('x-spans', [...makers].join()))
