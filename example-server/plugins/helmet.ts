export { default } from '@fastify/helmet'
