import { z } from 'zod'
import { artifactSchema } from '../../src/artifacts/artifact.js'
import { errorCodes } from '../../src/core/errors.js'
import { parseOwn, type JsonObject } from '../../src/core/json.js'
import { runEventSchema } from '../../src/core/model/run.js'
import { version } from '../../src/core/version.js'
import { describeResults, models, objectAt } from '../transport/models.js'
import { commandTaskSchema } from './commands.js'
import { streamQuery } from './job-stream.js'
import { startedJobSchema } from './jobs.js'
import { describeParams } from './request.js'
import type { Route } from './route.js'
import { routeGroups } from './routes.js'
import { scheduleSchema } from './schedules.js'

const errorSchema = z.object({ error: z.enum(errorCodes), message: z.string() })

const named = {
  ...models,
  CommandTask: commandTaskSchema,
  StartedJob: startedJobSchema,
  Schedule: scheduleSchema,
  Error: errorSchema,
}

const idempotencyKey = {
  name: 'Idempotency-Key',
  in: 'header',
  description: 'Sending the same key again gives the same job.',
  schema: { type: 'string' },
}

function json(schema: unknown): JsonObject {
  return { content: { 'application/json': { schema } } }
}

function queryParameters(takes: z.ZodType | undefined): JsonObject[] {
  const fields = objectAt(describeParams(takes), 'properties')
  return Object.keys(fields).map((name) => {
    const { description, ...schema } = objectAt(fields, name)
    return {
      name,
      in: 'query',
      description,
      ...(schema.type === 'object' ? json(schema) : { schema }),
    }
  })
}

interface Described {
  method: string
  path: string
  operation: JsonObject & { parameters?: JsonObject[]; responses: JsonObject }
}

function describeRoute(route: Route, tag: string, results: JsonObject): Described {
  const { method, path, name, summary, takes, gives, status = 200 } = route
  const schema = describeParams(takes)
  const requestBody = { required: 'required' in schema, ...json(schema) }
  const responses = gives
    ? {
        [status]: {
          description: status === 202 ? 'The job is durable.' : 'Done.',
          ...json(results[name]),
        },
      }
    : { 204: { description: 'Done.' } }
  const given = method === 'get' ? { parameters: queryParameters(takes) } : takes && { requestBody }
  const keyed = status === 202 && { parameters: [idempotencyKey] }
  return {
    method,
    path,
    operation: { operationId: name, tags: [tag], summary, ...given, ...keyed, responses },
  }
}

/** The routes that are not JSON in both directions. */
function describeStreams(results: JsonObject): Described[] {
  const text = { type: 'string' }
  const bytes = {
    content: { 'application/octet-stream': { schema: { ...text, format: 'binary' } } },
  }
  const stream = {
    operationId: 'streamJob',
    tags: ['Jobs'],
    summary: 'Follow a job as server-sent events, up to its final one.',
    parameters: [
      ...queryParameters(streamQuery),
      { name: 'Last-Event-ID', in: 'header', schema: text },
    ],
    responses: {
      200: {
        description: 'The data of each is an event.',
        content: { 'text/event-stream': { schema: results.event } },
      },
      204: { description: 'The job has ended, and no event is left.' },
    },
  }
  const upload = {
    operationId: 'uploadArtifact',
    tags: ['Artifacts'],
    summary: 'Store the body, of any size and type, as an artifact.',
    parameters: [
      ...['name', 'parent_id'].map((name) => ({ name, in: 'query', schema: text })),
      {
        name: 'artifact',
        in: 'query',
        description: 'Further fields, such as metadata.',
        ...json({ type: 'object' }),
      },
    ],
    requestBody: { required: true, ...bytes },
    responses: { 201: { description: 'Stored.', ...json(results.artifact) } },
  }
  const download = {
    operationId: 'downloadArtifact',
    tags: ['Artifacts'],
    summary: 'Get its content as a file.',
    parameters: [{ name: 'Range', in: 'header', schema: text }],
    responses: {
      200: { description: 'All of it.', ...bytes },
      206: { description: 'The range.', ...bytes },
    },
  }
  return [
    { method: 'get', path: '/api/v1/jobs/{id}/$stream', operation: stream },
    { method: 'post', path: '/api/v1/artifacts/$upload', operation: upload },
    { method: 'get', path: '/api/v1/artifacts/{id}/$download', operation: download },
  ]
}

/** The OpenAPI 3.1 document of every route. */
export function openApiDocument(): JsonObject {
  const given = Object.values(routeGroups)
    .flat()
    .flatMap(({ name, gives }) => (gives ? [[name, gives] as const] : []))
  const others = { event: runEventSchema, artifact: artifactSchema, error: errorSchema }
  const { results, named: schemas } = describeResults(
    { ...Object.fromEntries(given), ...others },
    named,
  )
  const described = Object.entries(routeGroups).flatMap(([tag, routes]) =>
    routes.map((route) => describeRoute(route, tag, results)),
  )
  const id = { name: 'id', in: 'path', required: true, schema: { type: 'string' } }
  const paths: Record<string, JsonObject> = {}
  for (const { method, path, operation } of [...described, ...describeStreams(results)]) {
    const parameters = [...(path.includes('{id}') ? [id] : []), ...(operation.parameters ?? [])]
    const responses = {
      ...operation.responses,
      default: { $ref: '#/components/responses/Refused' },
    }
    paths[path] = { ...paths[path], [method]: { ...operation, parameters, responses } }
  }
  const document = {
    openapi: '3.1.0',
    info: { title: 'apflow', version, description: 'A durable task server for AI agents.' },
    // Relative to the document, so that it holds behind a proxy and under any prefix.
    servers: [{ url: './' }],
    tags: [...new Set(['Tasks', 'Jobs', ...Object.keys(routeGroups)])].map((name) => ({ name })),
    security: [{}, { token: [] }],
    paths,
    components: {
      schemas,
      responses: {
        Refused: { description: 'The message names the cause.', ...json(results.error) },
      },
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  }
  return parseOwn(JSON.stringify(document).replaceAll('"#/$defs/', '"#/components/schemas/'))
}
