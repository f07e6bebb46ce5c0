// An agent's MCP servers. Each use has its own connection, since the task may sleep in between.
import type { Client } from '@modelcontextprotocol/client'
import { z } from 'zod'
import { ApflowError, messageOf } from '../../../src/core/errors.js'
import type { Context } from '../../../src/core/execution/context.js'
import type { JsonObject } from '../../../src/core/json.js'
import { permanent } from '../../../src/core/task-error.js'
import { httpUrl } from '../../../src/outbound/http-url.js'
import { causeOf } from '../../../src/outbound/network-errors.js'
import { withMcpClient } from '../../mcp/connection.js'

const CALL_TIMEOUT_MS = 600_000

export const mcpServerSchema = z.strictObject({
  name: z
    .string()
    .regex(/^[\w-]{1,30}$/, 'Must be 1 to 30 letters, digits, "_" or "-"')
    .describe('A prefix for its tools.'),
  url: httpUrl.describe('Its HTTP endpoint.'),
  headers: z.record(z.string(), z.string()).optional().describe('Sent with each request.'),
})
export type McpServer = z.output<typeof mcpServerSchema>

interface ListedTool {
  name: string
  description: string
  parameters: JsonObject
}

async function withClient<T>(
  server: McpServer,
  ctx: Context,
  use: (client: Client) => Promise<T>,
): Promise<T> {
  const session = new AbortController()
  return withMcpClient(server, ctx, session.signal, use).finally(() => session.abort())
}

export async function listMcpTools(server: McpServer, ctx: Context): Promise<ListedTool[]> {
  try {
    const { tools } = await withClient(server, ctx, (client) => client.listTools())
    return tools.map(({ name, description = '', inputSchema }) => ({
      name,
      description,
      parameters: inputSchema,
    }))
  } catch (error) {
    ctx.signal.throwIfAborted()
    const cause = causeOf(error)
    throw cause instanceof ApflowError
      ? cause
      : permanent('mcp_error', `MCP server "${server.name}": ${messageOf(cause)}`)
  }
}

export async function callMcpTool(
  server: McpServer,
  name: string,
  input: JsonObject,
  ctx: Context,
): Promise<unknown> {
  const { content, structuredContent, isError } = await withClient(server, ctx, (client) =>
    client.callTool({ name, arguments: input }, { signal: ctx.signal, timeout: CALL_TIMEOUT_MS }),
  )
  const text = content
    .map((block) => (block.type === 'text' ? block.text : `[${block.type} left out]`))
    .join('\n')
  if (isError) throw new Error(text)
  return text || structuredContent
}
