import {
  CLIENT_INFO_META_KEY,
  isInputRequiredResult,
  McpServer,
  type ServerContext,
} from '@modelcontextprotocol/server'
import { TasksExtension } from '@modelcontextprotocol/server/ext/tasks'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { version } from '../../src/core/version.js'
import { withRunHeaders } from '../transport/run-headers.js'
import { forRevision } from './blocks.js'
import { callTool } from './call-tool.js'
import { usesEssentials } from './essentials.js'
import type { Client, McpOptions } from './options.js'
import { OpenForms } from './questions.js'
import { addResources } from './resources.js'
import type { Connection } from './run-call.js'
import { runsAsTasks } from './task-store.js'
import { listTools } from './tool-list.js'

const instructions =
  'Work started here is durable: it goes on when a call returns or this connection ends. ' +
  'A call that takes long returns a run_id; pass it to wait_task rather than starting the work again. ' +
  'Executors that have no tool of their own are in list_executors, and run through execute_task.'

/** The revision to assume of an HTTP client that names none. */
const OLDEST_HTTP_REVISION = '2025-03-26'

function revisionOf({ server }: McpServer, { http }: ServerContext): string {
  return (
    server.getNegotiatedProtocolVersion() ??
    http?.req?.headers.get('mcp-protocol-version') ??
    OLDEST_HTTP_REVISION
  )
}

function withTrace(connection: Connection, { mcpReq, http }: ServerContext): Connection {
  const traceparent: unknown = mcpReq['_meta']?.traceparent ?? http?.req?.headers.get('traceparent')
  if (typeof traceparent !== 'string') return connection
  return { ...connection, core: withRunHeaders(connection.core, { traceparent }) }
}

/**
 * Hosts that are known to show their model `structuredContent` in place of `content`. Programs rely on
 * that field with the released tool list, so there it is left out for these hosts alone.
 */
const HOSTS_THAT_HIDE_CONTENT = /codex|claude-code/i

function hostName({ server }: McpServer, { mcpReq }: ServerContext): string {
  const envelope: JsonObject | undefined = mcpReq.envelope
  const info = envelope?.[CLIENT_INFO_META_KEY] ?? server.getClientVersion()
  return isObject(info) ? String(info.name) : ''
}

export interface ServerSetup extends Omit<Client, 'hidesContent' | 'resourcesChanged'> {
  era: 'legacy' | 'modern'
  /** For a server that handles one request, its method. */
  onlyFor?: unknown
  /** The connection outlasts a request, so the server can tell its client of changes. */
  isLasting?: boolean
}

/** One server for one client, of either era, on any transport. */
export function createMcpServer(options: McpOptions, setup: ServerSetup): McpServer {
  const {
    core,
    caller,
    baseUrl,
    isStdio,
    workspace,
    saves,
    era,
    onlyFor,
    isLasting = false,
  } = setup
  const isShortList = usesEssentials(options.tools)
  const client: Client = {
    core,
    caller,
    baseUrl,
    isStdio,
    workspace,
    saves,
    hidesContent: isShortList,
    // A client that has just left is no fault.
    resourcesChanged: isLasting
      ? () => server.sendResourceListChanged().catch(() => undefined)
      : undefined,
  }
  const tasks = era === 'modern' ? new TasksExtension(runsAsTasks(client)) : undefined
  const capabilities = { logging: {}, resources: { listChanged: isLasting } }
  const mcp = new McpServer(
    { name: 'apflow', version },
    { instructions, capabilities, extensions: tasks && [tasks] },
  )
  const { server } = mcp
  const connection: Connection = Object.assign(client, {
    server,
    tasks,
    forms: new OpenForms(server, client),
    wantsLogs: false,
  })
  const noteHost = (context: ServerContext): void => {
    client.hidesContent = isShortList || HOSTS_THAT_HIDE_CONTENT.test(hostName(mcp, context))
  }

  server.registerCapabilities({ tools: { listChanged: true } })
  server.setRequestHandler('tools/list', async (_request, context) => {
    noteHost(context)
    return {
      tools: listTools(await core.call('system.executors', {}, caller), options.tools, client),
    }
  })
  server.setRequestHandler('tools/call', async ({ params }, context) => {
    noteHost(context)
    const result = await callTool(
      params.name,
      params.arguments ?? {},
      options,
      withTrace(connection, context),
      context,
    )
    return isInputRequiredResult(result) || era === 'modern'
      ? result
      : forRevision(result, revisionOf(mcp, context))
  })
  if (era === 'legacy') {
    server.use('logging/setLevel', (request, context, next) => {
      connection.wantsLogs = true
      return next(request, context)
    })
  }
  if (onlyFor !== 'tools/call') addResources(mcp, client)
  options.configure?.(mcp, caller)
  return mcp
}
