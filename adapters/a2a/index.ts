import { agentCardHandler, jsonRpcHandler, restHandler } from '@a2a-js/sdk/server/express'
import { Router, type Request, type RequestHandler as Middleware, type Response } from 'express'
import { isEngine } from '../../src/core/core.js'
import { ApflowError } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { sendError, sendRpcError, toRpcError } from '../transport/http-errors.js'
import { jsonBodyReader } from '../transport/json-body.js'
import { runHeadersOf, withRunHeaders } from '../transport/run-headers.js'
import type { AdapterOptions } from '../transport/options.js'
import { errorResponse, isRequest, notARequest } from '../transport/rpc-server.js'
import { AGENTS_PATH, readCard } from './card.js'
import { sendRestError } from './errors.js'
import { Exchange } from './exchange.js'
import { PUSH_FORMAT } from './push-config.js'
import { a2aPushFormat } from './push-format.js'
import { RequestHandler } from './request-handler.js'
import { checkShape } from './shape.js'

export interface A2aOptions extends AdapterOptions {
  /** The public URL of this router, for the card. Default: the one that each request came to. */
  baseUrl?: string
  /** Fields of the agent card to replace, such as `name` and `description`. */
  card?: JsonObject
  /** Says in the card that a bearer token is needed. */
  bearerAuth?: boolean
  /** Offers each caller a card of their own. Default: whether there is an `authenticate`. */
  extendedCard?: boolean
  /** The executor or flow that gets messages which name no work, such as plain text. */
  defaultSkill?: string
}

const legacyCompat = { enabled: true }
const CARD_PATHS = [
  '/.well-known/agent-card.json',
  '/.well-known/agent-card',
  '/.well-known/agent.json',
  // A client that is given the card's URL may resolve the card's path against it once more.
  '/.well-known/.well-known/agent-card.json',
]
const SKILL_PATH = `${AGENTS_PATH}/:skill`
const cardPathsUnder = (prefix: string): string[] => CARD_PATHS.map((path) => prefix + path)
const REST_PREFIX = /^\/a2a(\/agents\/[^/?]+)?\/rest(?=\/)/i
const EXCHANGE = 'apflowA2aExchange'
const CARD_CACHE_SECONDS = 60
/** Anyone may read the public card, so it shows nobody's own executors. */
const NOBODY = { user_id: '' }

function skillOf({ params: { skill } }: Request): string | undefined {
  return typeof skill === 'string' ? skill : undefined
}

/** Resolving a relative path drops the last segment of a URL, which here was the skill. */
const explainMissingSlash: Middleware = (_request, response) => {
  const message = `The skill is missing from this path. Give the agent's URL with a slash at its end: ${AGENTS_PATH}/SKILL/.`
  sendError(response, new ApflowError('not_found', message))
}

/** In 0.3 a message blocks unless it says not to. The SDK reads a missing `blocking` as false. */
function blockByDefault(body: unknown): void {
  if (!isObject(body) || body.method !== 'message/send' || !isObject(body.params)) return
  const { configuration } = body.params
  if (isObject(configuration)) configuration.blocking ??= true
}

/** The SDK answers what is no JSON-RPC request with the code for bad params. */
function requestsOnly(binding: Middleware): Middleware {
  return (request, response, next) => {
    const body: unknown = request.body
    blockByDefault(body)
    if (body === undefined) return binding(request, response, next)
    if (!isRequest(body)) return void response.json(notARequest(body, 'ListTasks'))
    try {
      checkShape(body.params, 'params', body.method)
    } catch (error) {
      return void response.json(errorResponse(body.id, toRpcError(error)))
    }
    return binding(request, response, next)
  }
}

/**
 * A2A 1.0 and 0.3: the agent card, JSON-RPC at `POST /` and `/a2a`, and HTTP+JSON under `/a2a/rest`.
 * Each skill is also an agent of its own, at `/a2a/agents/{skill}`.
 *
 * @example
 * app.use(a2aAdapter({ core: engine }))
 */
export function a2aAdapter(options: A2aOptions): Router {
  const { core, authenticate, defaultSkill, bearerAuth = false } = options
  const settings = {
    identity: options.card,
    bearerAuth,
    hasAuth: options.extendedCard ?? authenticate !== undefined,
    defaultSkill,
  }
  const readBody = jsonBodyReader(options.requestBytes)
  if (isEngine(core)) core.registerWebhookFormat(PUSH_FORMAT, a2aPushFormat)

  const baseUrlOf = (request: Request): string =>
    options.baseUrl?.replace(/\/+$/, '') ??
    `${request.protocol}://${request.host}${request.baseUrl}`

  /** Hands a request to one of the SDK's routers as if it were mounted at the URL of its binding. */
  function through(
    binding: Middleware,
    refuse: (response: Response, error: unknown) => void,
  ): Middleware {
    return async (request, response, next) => {
      const [prefix] = REST_PREFIX.exec(request.url) ?? []
      try {
        const caller = await authenticate?.(request)
        await readBody(request, response)
        if (prefix) checkShape(request.body, 'body')
        response.locals[EXCHANGE] = new Exchange(
          withRunHeaders(core, runHeadersOf(request)),
          caller,
          baseUrlOf(request),
          skillOf(request),
          response,
          options.keepAliveSeconds,
        )
      } catch (error) {
        return refuse(response, error)
      }
      // The spec lets a client that cannot set headers name the version in the query.
      const version = request.url.includes('?') ? request.query['A2A-Version'] : undefined
      if (typeof version === 'string') request.headers['a2a-version'] ??= version
      request.url = prefix ? request.url.slice(prefix.length) : '/'
      await binding(request, response, next)
    }
  }

  async function userBuilder(request: Request): Promise<Exchange> {
    const exchange: unknown = request.res?.locals[EXCHANGE]
    if (!(exchange instanceof Exchange))
      throw new Error('The A2A handler was called without its router.')
    return exchange
  }

  /** A skill that belongs to one user has a card only for a request with that user's token. */
  const serveCard: Middleware = async (request, response, next) => {
    const source = { core, caller: NOBODY, baseUrl: baseUrlOf(request), skill: skillOf(request) }
    let maxAge = CARD_CACHE_SECONDS
    try {
      const card = await readCard(settings, source).catch(async (error: unknown) => {
        if (!authenticate || !request.headers.authorization) throw error
        maxAge = 0
        return readCard(settings, { ...source, caller: await authenticate(request) })
      })
      request.url = '/'
      const handler = { agentCardProvider: async () => card, cache: { maxAge }, legacyCompat }
      await agentCardHandler(handler)(request, response, next)
    } catch (error) {
      sendError(response, error)
    }
  }

  const bindings = { requestHandler: new RequestHandler(settings), userBuilder, legacyCompat }
  const jsonRpc = through(requestsOnly(jsonRpcHandler(bindings)), sendRpcError)
  const rest = through(restHandler(bindings), sendRestError)
  const router = Router()
  router.post(['/', '/a2a', SKILL_PATH], jsonRpc)
  router.all(['/a2a/rest/*path', `${SKILL_PATH}/rest/*path`], rest)
  router.get([...CARD_PATHS, ...cardPathsUnder('/a2a')], serveCard)
  router.get([SKILL_PATH, ...cardPathsUnder(SKILL_PATH)], serveCard)
  router.get(cardPathsUnder(AGENTS_PATH), explainMissingSlash)
  return router
}
