import { Router, type Request, type Response } from 'express'
import type { GraphQLSchema } from 'graphql'
import type { Caller } from '../../src/core/caller.js'
import type { Core } from '../../src/core/core.js'
import { invalid, messageOf } from '../../src/core/errors.js'
import { isObject } from '../../src/core/json.js'
import { importOptional } from '../../src/core/optional-package.js'
import { refusalOf, withStatus } from '../transport/http-errors.js'
import { jsonBodyReader } from '../transport/json-body.js'
import type { AdapterOptions } from '../transport/options.js'
import { runHeadersOf, withRunHeaders } from '../transport/run-headers.js'
import { sendExplorer, wantsExplorer } from './explorer.js'
import type { Serve } from './yoga.js'

export type { AdapterOptions } from '../transport/options.js'

export interface GraphqlSchemaOptions<Context> {
  core: Core
  /** Says who asks, from your server's context. Without this, every request acts as the operator. */
  caller?: (context: Context) => Caller | undefined
}

/**
 * The executable schema, for any GraphQL server. Its limits on depth and cost come with it.
 *
 * @example
 * const schema = await graphqlSchema({ core: engine, caller: (context: Mine) => context.user })
 */
export async function graphqlSchema<Context>({
  core,
  caller,
}: GraphqlSchemaOptions<Context>): Promise<GraphQLSchema> {
  const { buildSchema } = await importOptional('GraphQL', () => import('./schema.js'))
  return buildSchema((context: Context) => ({ core, caller: caller?.(context) }))
}

/** Yoga would answer bad JSON there with a 500. */
function checkQuery({ url }: Request): void {
  const query = new URLSearchParams(url.slice(url.indexOf('?') + 1))
  for (const name of ['variables', 'extensions']) {
    try {
      JSON.parse(query.get(name) || 'null')
    } catch (error) {
      throw invalid(`${name} is not valid JSON: ${messageOf(error)}`)
    }
  }
}

function refuse(response: Response, thrown: unknown): void {
  if (response.headersSent) return void response.destroy()
  const error = refusalOf(thrown)
  withStatus(response, error).json({
    errors: [{ message: error.message, extensions: { code: error.code } }],
  })
}

/**
 * GraphQL at `/graphql`, with subscriptions as server-sent events, and an explorer for browsers.
 * The packages are loaded for the first request.
 *
 * @example
 * app.use(graphqlAdapter({ core: engine }))
 */
export function graphqlAdapter(options: AdapterOptions): Router {
  const readBody = jsonBodyReader(options.requestBytes)
  let loaded: Promise<Serve> | undefined

  async function handle(request: Request, response: Response): Promise<void> {
    if (wantsExplorer(request)) return sendExplorer(response)
    const caller = await options.authenticate?.(request)
    await readBody(request, response)
    const body: unknown = request.body
    if (request.method === 'POST' && !(isObject(body) && typeof body.query === 'string'))
      throw invalid('Send {"query": …}, with the header "Content-Type: application/json".')
    if (request.method !== 'POST') checkQuery(request)
    loaded ??= importOptional('GraphQL', () => import('./yoga.js')).then(({ yogaServer }) =>
      yogaServer(),
    )
    const core = withRunHeaders(options.core, runHeadersOf(request))
    const admit = (calls: number): unknown => options.admit?.(calls, caller, request)
    await (
      await loaded
    )(request, response, { core, caller, admit })
  }

  const answer = (request: Request, response: Response): Promise<void> =>
    handle(request, response).catch((error: unknown) => refuse(response, error))
  return Router().get('/graphql', answer).post('/graphql', answer)
}
