// Module augmentations: adds `asyncInit` to Fastify's instance, and Fastify's members to the engine's contexts.
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import type { Scope } from '../src/index.js'

/** The type of `app.asyncInit`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface AsyncInitApi extends Scope {}

declare module 'fastify' {
  interface FastifyInstance {
    asyncInit: AsyncInitApi
  }
}

declare module '../src/define/definition.js' {
  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  interface InitContext<Deps> {
    /** The Fastify instance in which the component was registered. Reading it throws in a scope with no app. */
    readonly app: FastifyInstance
    /** A child of the scope's logger that names the component. */
    readonly log: FastifyBaseLogger
  }

  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  interface CreateContext<Deps> {
    /** The Fastify instance in which the component was registered. Reading it throws in a scope with no app. */
    readonly app: FastifyInstance
    /** A child of the scope's logger that names the component. */
    readonly log: FastifyBaseLogger
  }

  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  interface LoopContext<Deps> {
    /** A child of the scope's logger that names the component. */
    readonly log: FastifyBaseLogger
  }

  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  interface ComponentDefinition<T, D, Optional> {
    /** Also exposes the value as `app[name]`, on the root instance. Reading it too early throws. Default: false. */
    decorate?: boolean
  }
}
