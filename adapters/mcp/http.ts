import { createMcpHandler, isInitializeRequest, type AuthInfo } from '@modelcontextprotocol/server'
import { Router, type Request, type Response } from 'express'
import type { Caller } from '../../src/core/caller.js'
import { ApflowError } from '../../src/core/errors.js'
import { isObject } from '../../src/core/json.js'
import { sendRpcError } from '../transport/http-errors.js'
import { jsonBodyReader } from '../transport/json-body.js'
import { runHeadersOf, withRunHeaders } from '../transport/run-headers.js'
import { DEFAULT_KEEP_ALIVE_SECONDS, type AdapterOptions } from '../transport/options.js'
import { serveParsed } from './node-handler.js'
import type { McpOptions } from './options.js'
import { createMcpServer } from './server.js'
import { Sessions, type Sender } from './sessions.js'
import { tellOfTools, ToolChanges } from './tool-changes.js'

export interface McpHttpOptions extends McpOptions, AdapterOptions {}

/** Most calls end within this time. */
const GATHER_MS = 50

function methodOf(body: unknown): unknown {
  return isObject(body) ? body.method : undefined
}

/** The SDK passes a request's `auth` on to the factory of servers, and nothing else of ours. */
class Asker implements AuthInfo, Sender {
  readonly token = ''
  readonly clientId: string
  readonly scopes = []

  constructor(
    readonly caller: Caller | undefined,
    readonly llm_key: string | undefined,
    readonly baseUrl: string,
    readonly method: unknown,
  ) {
    this.clientId = caller?.user_id ?? ''
  }
}

/** Lets the head, the result and the end of a quick call's stream leave in one packet. */
function gatherWrites(response: Response): void {
  const { socket } = response
  socket?.cork()
  const timer = setTimeout(() => socket?.uncork(), GATHER_MS)
  response.once('close', () => clearTimeout(timer))
}

/** An `initialize` that carries a 2026 envelope is a mistake, which the SDK's handler explains. */
function opensSession({ method, body, headers }: Request): boolean {
  return (
    method === 'POST' &&
    methodOf(body) === 'initialize' &&
    isInitializeRequest(body) &&
    String(headers['mcp-protocol-version'] ?? '') < '2026'
  )
}

/**
 * MCP over Streamable HTTP at `/mcp`. Clients carry on across a restart of the server.
 *
 * @example
 * app.use(mcpAdapter({ core: engine }))
 */
export function mcpAdapter(options: McpHttpOptions): Router {
  const readBody = jsonBodyReader(options.requestBytes)
  const sessions = new Sessions(options)
  const keepAliveMs = (options.keepAliveSeconds ?? DEFAULT_KEEP_ALIVE_SECONDS) * 1000
  const changes = new ToolChanges(options.core)
  const handler = createMcpHandler(
    ({ authInfo, era }) => {
      const { caller, llm_key, baseUrl, method } = authInfo instanceof Asker ? authInfo : {}
      const core = withRunHeaders(options.core, { llm_key })
      return createMcpServer(options, { core, caller, baseUrl, era, onlyFor: method })
    },
    { keepAliveMs },
  )
  let subscriptions = 0
  let stopTelling: (() => void) | undefined

  /** The handler tells all its subscribers at once, so it listens once for all of them. */
  function tellSubscriber(response: Response): void {
    if (subscriptions++ === 0) stopTelling = changes.listen(() => handler.notify.toolsChanged())
    response.once('close', () => --subscriptions === 0 && stopTelling?.())
  }

  async function serve(
    request: Request,
    response: Response,
    caller: Caller | undefined,
  ): Promise<void> {
    const baseUrl =
      options.baseUrl?.replace(/\/+$/, '') ??
      `${request.protocol}://${request.host}${request.baseUrl}`
    const sender = new Asker(caller, runHeadersOf(request).llm_key, baseUrl, methodOf(request.body))
    Object.assign(request, { auth: sender })
    const session = opensSession(request)
      ? await sessions.create(sender, keepAliveMs)
      : sessions.find(request.get('mcp-session-id'), sender)
    if (response.closed) return
    if (session && request.method === 'GET')
      response.once('close', tellOfTools(session.server, changes))
    if (methodOf(request.body) === 'subscriptions/listen') tellSubscriber(response)
    if (methodOf(request.body) === 'tools/call') gatherWrites(response)
    await (session
      ? session.transport.handleRequest(request, response, request.body)
      : serveParsed(handler, request, response, request.body))
  }

  return Router().all('/mcp', async (request, response) => {
    let caller: Caller | undefined
    try {
      caller = await options.authenticate?.(request)
      await readBody(request, response)
      if (sessions.ended.has(request.get('mcp-session-id')))
        throw new ApflowError('not_found', 'This session has ended. Initialize a new one.')
    } catch (error) {
      return sendRpcError(response, error)
    }
    await serve(request, response, caller)
  })
}
