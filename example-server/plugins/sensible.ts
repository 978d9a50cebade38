export { default } from '@fastify/sensible'
