import compress from '@fastify/compress'
import etag from '@fastify/etag'
import multipart from '@fastify/multipart'
import sensible from '@fastify/sensible'
import underPressure from '@fastify/under-pressure'
import fp from 'fastify-plugin'

export default fp(async (app) => {
  await app.register(sensible, { sharedSchemaId: 'HttpError' })
  await app.register(etag)
  await app.register(compress)
  await app.register(multipart, { limits: { fileSize: 65_536 } })
  await app.register(underPressure, { maxHeapUsedBytes: 1e9, exposeStatusRoute: '/health' })
}, { name: 'http' })
