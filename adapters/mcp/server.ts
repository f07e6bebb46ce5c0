import {
  isInputRequiredResult,
  McpServer,
  ProtocolError,
  type ServerContext,
} from '@modelcontextprotocol/server'
import { TasksExtension } from '@modelcontextprotocol/server/ext/tasks'
import type { Caller } from '../../src/core/caller.js'
import { version } from '../../src/core/version.js'
import { withRunHeaders } from '../transport/run-headers.js'
import { callTool } from './call-tool.js'
import type { McpOptions } from './options.js'
import { OpenForms } from './questions.js'
import { addResources } from './resources.js'
import { errorResult, forRevision } from './results.js'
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

/** One server for one client, of either era, on any transport. `onlyFor` is the method of its only request. */
export function createMcpServer(
  options: McpOptions,
  caller: Caller | undefined,
  era: 'legacy' | 'modern',
  onlyFor?: unknown,
): McpServer {
  const client = { core: options.core, caller }
  const tasks = era === 'modern' ? new TasksExtension(runsAsTasks(client)) : undefined
  const capabilities = { logging: {}, resources: { listChanged: false } }
  const mcp = new McpServer(
    { name: 'apflow', version },
    { instructions, capabilities, extensions: tasks && [tasks] },
  )
  const { server } = mcp
  const connection: Connection = {
    core: options.core,
    caller,
    server,
    tasks,
    forms: new OpenForms(server, client),
    wantsLogs: false,
  }

  server.registerCapabilities({ tools: { listChanged: true } })
  server.setRequestHandler('tools/list', async () => ({
    tools: listTools(await client.core.call('system.executors', {}, caller), options.tools),
  }))
  server.setRequestHandler('tools/call', async ({ params }, context) => {
    try {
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
    } catch (error) {
      if (error instanceof ProtocolError) throw error
      return errorResult(error)
    }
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
