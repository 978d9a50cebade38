// Takes the picture of a booted app: decides what is compared, and the names under which a difference is reported.
import type { FastifyInstance } from 'fastify'
import type { Scope } from '../../src/scope.js'
import type { Context, Decorated, Insides, Route } from '../private/fastify-insides.js'
import { Functions } from './functions.js'
import type { Id, Picture } from './messages.js'
import { type Parts, Shapes } from './shapes.js'

type Contexts = Map<FastifyInstance, Context>

export function takePicture (apps: Insides[], scopes: readonly Scope[]): Picture {
  const contexts: Contexts = new Map()
  function visit (insides: Insides, app: FastifyInstance): void {
    const context = insides.context(app)
    contexts.set(app, context)
    for (const child of context.children) visit(insides, child)
  }
  for (const insides of apps) visit(insides, insides.root)
  const functions = new Functions()
  try {
    const shapes = new Shapes(functions, new Set(contexts.keys()))
    const builder = new PictureBuilder(shapes, contexts)
    const graphs = scopes.map((scope) => scope.report().components.filter(({ kind }) => kind === 'component'))
    const root = shapes.record(Object.fromEntries([
      ...apps.map((insides, i) => [`app ${i + 1}`, builder.app(insides)]),
      ...graphs.map((graph, i) => [`scope ${i + 1}`, shapes.record(Object.fromEntries(
        graph.map(({ name, dependsOn, gating }) => [`component ${name}`, shapes.data({ dependsOn, gating })])
      ))])
    ]))
    const routes = apps.reduce((sum, insides) => sum + insides.routes().length, 0)
    const counts = { apps: apps.length, contexts: contexts.size, routes, components: graphs.flat().length }
    return { shapes: shapes.all, root, counts }
  } finally {
    functions.close()
  }
}

class PictureBuilder {
  constructor (private readonly shapes: Shapes, private readonly contexts: Contexts) {}

  app (insides: Insides): Id {
    const { shapes } = this
    return shapes.of('an app', 'record', [
      ...insides.routes().map((route): Parts[number] => [nameOfRoute(route), this.#route(route)]),
      ...insides.notFoundRoutes().map((route): Parts[number] => (
        [`not-found handler of ${route.url}`, this.#route(route)]
      )),
      ...this.#context(insides.root),
      ['onClose hooks', shapes.hooks(insides.closeHooks)],
      ['options', shapes.data(insides.root.initialConfig)]
    ])
  }

  #route (route: Route): Id {
    const { shapes } = this
    return shapes.of('a route', 'record', [
      ...this.#functions(route),
      ['handler', shapes.hooks([route.handler])],
      ['schema', shapes.schema(route.schema)],
      ['constraints', shapes.data(route.constraints)],
      ['registered in', shapes.data(this.#nameOf(route.owner))],
      ...shapes.properties(route.options, Object.keys(route.options))
    ])
  }

  #context (app: FastifyInstance): Parts {
    const { shapes } = this
    const context = this.contexts.get(app)!
    const children = context.children.map((child): Parts[number] => (
      [this.#nameOf(child), shapes.of('a context', 'record', this.#context(child))]
    ))
    const schemas = Object.entries(app.getSchemas()).map(([id, schema]): Parts[number] => [id, shapes.schema(schema)])
    return [
      ...this.#functions(context),
      ['decorators', shapes.of('decorators', 'record', shapes.properties(app, context.decorators))],
      ['request decorators', this.#decorators(context.request)],
      ['reply decorators', this.#decorators(context.reply)],
      ['genReqId', shapes.place(Reflect.get(app, 'genReqId'))],
      ['content-type parsers', shapes.data(context.parsers)],
      ['shared schemas', shapes.of('schemas', 'record', schemas)],
      // The order of child contexts matters, because their onReady hooks run in it.
      ['plugins', shapes.of('plugins', 'ordered', children)]
    ]
  }

  #functions ({ hooks, errorHandlers, compilers }: Route | Context): Parts {
    const { shapes } = this
    return [
      ...Object.entries(hooks).map(([name, list]): Parts[number] => [`${name} hooks`, shapes.hooks(list)]),
      ['error handlers', shapes.hooks(errorHandlers)],
      ...Object.entries(compilers).map(([name, compiler]): Parts[number] => [name, shapes.place(compiler)])
    ]
  }

  #decorators ({ prototype, keys, values }: Decorated): Id {
    const { shapes } = this
    const parts = [...shapes.properties(prototype, keys), ...shapes.properties(values, Reflect.ownKeys(values))]
    return shapes.of('decorators', 'record', parts)
  }

  #nameOf (app: FastifyInstance): string {
    const given = this.contexts.get(app)?.name ?? ''
    // Both kinds of generated name can differ between boots. Fastify names an anonymous plugin by its source text, and
    // fastify-plugin appends a counter that follows the order of imports:
    // https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-utils.js
    // https://github.com/fastify/fastify-plugin/blob/v6.0.1/index.js
    const name = /[(=]/.test(given) ? 'anonymous' : given.replace(/-auto-\d+$/, '')
    return app.prefix ? `${name} at ${app.prefix}` : name
  }
}

export function nameOfRoute ({ method, url, constraints }: Route): string {
  const told = Object.entries(constraints).map(([name, value]) => (
    typeof value === 'string' || value instanceof RegExp ? `${name} ${value}` : name
  ))
  return `${method} ${url}${told.length > 0 ? ` (${told.join(', ')})` : ''}`
}
