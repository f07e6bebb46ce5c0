import express, { type ErrorRequestHandler, type Express, type RequestHandler } from 'express'
import { a2aAdapter } from '../../adapters/a2a/index.js'
import { graphqlAdapter } from '../../adapters/graphql/index.js'
import { jsonRpcAdapter } from '../../adapters/jsonrpc/index.js'
import { mcpAdapter } from '../../adapters/mcp/index.js'
import { restAdapter } from '../../adapters/rest/index.js'
import { schedulesAdapter } from '../../adapters/schedules/index.js'
import { sendError } from '../../adapters/transport/http-errors.js'
import type { AdapterOptions } from '../../adapters/transport/options.js'
import { ApflowError, invalid } from '../../src/core/errors.js'
import { defaultLogger } from '../../src/core/logger.js'
import { resourceMetadata } from '../auth/issuer.js'
import { appRoutes, browsersToConsole } from '../hosting/app-routes.js'
import { builtInApps } from '../hosting/built-in-apps.js'
import { metricsRoute } from '../observe/metrics-route.js'
import { browserSession } from './browser-session.js'
import type { Door } from './door.js'
import { healthRoutes } from './health.js'
import type { ServerOptions } from './options.js'
import { triggerScreen } from './trigger-screen.js'

const answerError: ErrorRequestHandler = (error: unknown, _request, response, _next) => {
  if (response.headersSent) response.destroy()
  else sendError(response, error instanceof URIError ? invalid(error.message) : error)
}

const noSuchRoute: RequestHandler = ({ method, path }) => {
  const main =
    'POST /rpc, POST /a2a, POST /mcp, /ws, /graphql, /console, /docs, /tasks/methods, /.well-known/agent-card.json'
  throw new ApflowError('not_found', `There is no ${method} ${path}. This server has ${main}.`)
}

/** A router that finds no route of its own still costs a turn of the event loop. */
function onlyFor(paths: RegExp, router: RequestHandler): RequestHandler {
  return (request, response, next) =>
    paths.test(request.path) ? router(request, response, next) : next()
}

export function adapterOptions(
  { core, requestBytes, keepAliveSeconds }: ServerOptions,
  door: Door,
): AdapterOptions {
  return {
    core,
    authenticate: door.authenticate,
    admit: door.throttle.admit,
    requestBytes,
    keepAliveSeconds,
  }
}

/** What the `apflow` command adds to the routes. */
export interface FurtherRoutes {
  /** They see each admitted request first. */
  handlers?: readonly RequestHandler[]
  hasAccounts?: boolean
}

export function routes(
  options: ServerOptions,
  door: Door,
  { handlers = [], hasAccounts = false }: FurtherRoutes,
): Express {
  const {
    core,
    baseUrl,
    issuer,
    metrics,
    trustProxy = [],
    apps = [],
    logger = defaultLogger,
  } = options
  const shared = adapterOptions(options, door)
  const security = { bearerAuth: Boolean(options.jwtSecret || issuer), extendedCard: door.hasAuth }
  const app = express()
    .disable('x-powered-by')
    .disable('etag')
    .set('trust proxy', [...trustProxy])
  app.use(door.admitPages, ...handlers)
  app.use(onlyFor(/^\/(rpc|tasks|system)/i, jsonRpcAdapter(shared)))
  app.use(onlyFor(/^\/mcp/i, mcpAdapter({ baseUrl, ...options.mcp, ...shared })))
  app.use(a2aAdapter({ ...security, ...options.a2a, ...shared, baseUrl }))
  app.use(restAdapter(shared))
  app.use(graphqlAdapter(shared))
  app.use(schedulesAdapter({ ...shared, screen: triggerScreen(options.triggers) }))
  app.use(healthRoutes(core, door))
  if (metrics) app.get('/metrics', metricsRoute(core, door, metrics))
  if (issuer) app.use(resourceMetadata(issuer, door.baseUrlOf))
  app.use(browserSession(door, hasAccounts))
  app.use(appRoutes([...builtInApps(), ...apps], door, logger))
  app.get('/', browsersToConsole)
  return app.use(noSuchRoute, answerError)
}
