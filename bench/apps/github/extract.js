// Writes routes.json: 300 operations, spread evenly over GitHub's OpenAPI document, as Fastify routes.
import { readFileSync, writeFileSync } from 'node:fs'

const COUNT = 300
// The route that is timed. Its response has no anyOf or oneOf, which are compiled in the first request anyway.
const FIRST = 'code-scanning/list-alerts-for-org'
const OPENAPI_ONLY = /^(x-.*|example|examples|discriminator)$/

const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, change(v)]))

/** Drops what OpenAPI adds to JSON Schema and Ajv refuses. */
function toJsonSchema (source) {
  if (typeof source !== 'object') return source
  const schema = Object.fromEntries(Object.entries(source).filter(([key]) => !OPENAPI_ONLY.test(key)))
  if (!schema.type) delete schema.nullable
  if (schema.format && !['date', 'date-time', 'email', 'uri'].includes(schema.format)) delete schema.format
  if (schema.properties) schema.properties = mapValues(schema.properties, toJsonSchema)
  for (const key of ['items', 'additionalProperties', 'not']) schema[key] &&= toJsonSchema(schema[key])
  for (const key of ['allOf', 'anyOf', 'oneOf']) schema[key] &&= schema[key].map(toJsonSchema)
  return schema
}

const json = (message) => message?.content?.['application/json']
// The router ends a parameter's name at a hyphen.
const routerName = (name) => name.replaceAll('-', '_')

function parametersIn (place, { parameters = [] }) {
  const chosen = parameters.filter((each) => each.in === place)
  if (chosen.length === 0) return undefined
  const nameOf = ({ name }) => place === 'path' ? routerName(name) : name
  return {
    type: 'object',
    properties: Object.fromEntries(chosen.map((each) => [nameOf(each), toJsonSchema(each.schema)])),
    required: chosen.filter((each) => each.required).map(nameOf)
  }
}

function toRoute ({ path, method, operation }) {
  const responses = Object.entries(operation.responses)
  const described = responses.filter(([, each]) => json(each)?.schema)
  const [status, usual] = responses[0]
  return {
    method: method.toUpperCase(),
    url: path.replace(/\{(.+?)\}/g, (_, name) => `:${routerName(name)}`),
    schema: {
      params: parametersIn('path', operation),
      querystring: parametersIn('query', operation),
      body: method === 'get' ? undefined : toJsonSchema(json(operation.requestBody)?.schema),
      response: mapValues(Object.fromEntries(described), (each) => toJsonSchema(json(each).schema))
    },
    status: Number(status),
    example: Object.values(json(usual)?.examples ?? {})[0]?.value
  }
}

const document = new URL(import.meta.resolve('@octokit/openapi/generated/api.github.com.deref.json'))
const all = Object.entries(JSON.parse(readFileSync(document)).paths)
  .flatMap(([path, methods]) => Object.entries(methods).map(([method, operation]) => ({ path, method, operation })))
const first = all.find(({ operation }) => operation.operationId === FIRST)
const others = all.filter((each) => each !== first)
const spread = Array.from({ length: COUNT - 1 }, (_, i) => others[Math.floor(i * others.length / (COUNT - 1))])
writeFileSync(new URL('routes.json', import.meta.url), JSON.stringify([first, ...spread].map(toRoute)))
