import type { Client, RequestOptions } from '@modelcontextprotocol/client'
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { jsonObject } from '../../src/core/model/task.js'
import { TaskError } from '../../src/core/task-error.js'
import { httpUrl } from '../../src/outbound/http-url.js'
import { fillUrl } from '../../src/templates/url.js'
import { exchange } from '../outside/exchange.js'
import {
  envCredentials,
  envInput,
  headerCredentials,
  headersInput,
  timeoutInput,
} from '../outside/inputs.js'
import { commandInput, type ProgramPolicy } from '../programs/policy.js'
import { withMcpClient, type McpPlace } from './connection.js'

const needs = {
  stdio: 'command',
  http: 'url',
  call_tool: 'tool_name',
  read_resource: 'resource_uri',
} as const

const input = z
  .strictObject({
    operation: z
      .enum(['list_tools', 'call_tool', 'list_resources', 'read_resource'])
      .describe('What to do.'),
    transport: z
      .enum(['stdio', 'http'])
      .optional()
      .describe('Default: by whether there is a command.'),
    url: httpUrl.optional().describe('Of an HTTP server.'),
    headers: headersInput,
    command: commandInput.optional(),
    env: envInput,
    cwd: z.string().optional().describe("The command's working folder."),
    tool_name: z.string().optional().describe('For call_tool.'),
    arguments: jsonObject.default({}).describe("The tool's arguments."),
    resource_uri: z.string().optional().describe('For read_resource.'),
    timeout: timeoutInput(30),
  })
  .superRefine((inputs, context) => {
    for (const [choice, name] of Object.entries(needs)) {
      if (
        inputs[name] === undefined &&
        [inputs.operation, transportOf(inputs)].some((made) => made === choice)
      )
        context.addIssue({ code: 'custom', path: [name], message: `Required for ${choice}` })
    }
  })
type Inputs = z.output<typeof input>

const output = z.object({
  success: z.boolean(),
  operation: z.string(),
  transport: z.string(),
  result: jsonObject.describe("The server's answer. A list has all its pages."),
  text: z.string().optional().describe('The text blocks of a call or a resource, joined.'),
})
type Answer = Pick<z.output<typeof output>, 'result' | 'text'>

function transportOf({
  transport,
  command,
}: {
  transport?: string | undefined
  command?: unknown
}): string {
  return transport ?? (command === undefined ? 'http' : 'stdio')
}

function textOf(blocks: readonly object[]): string {
  return blocks.flatMap((block) => ('text' in block ? String(block.text) : [])).join('\n')
}

async function ask(client: Client, inputs: Inputs, options: RequestOptions): Promise<Answer> {
  const { operation, tool_name: name = '', resource_uri: uri = '' } = inputs
  if (operation === 'list_tools') return { result: await client.listTools(undefined, options) }
  if (operation === 'list_resources')
    return { result: await client.listResources(undefined, options) }
  if (operation === 'read_resource') {
    const result = await client.readResource({ uri }, options)
    return { result, text: textOf(result.contents) }
  }
  const result = await client.callTool({ name, arguments: inputs.arguments }, options)
  const text = textOf(result.content)
  if (result.isError)
    throw new TaskError(`Tool "${name}" failed: ${text}`, { error_type: 'tool_error', result })
  return { result, text }
}

function converse(place: McpPlace, inputs: Inputs, ctx: Context): Promise<Answer> {
  const { timeout } = inputs
  const onprogress: RequestOptions['onprogress'] = ({ progress, total, message }) =>
    ctx.progress(total ? progress / total : 0, message)
  return exchange(ctx, { label: 'The MCP server', timeout, error_type: 'mcp_error' }, (signal) =>
    withMcpClient(place, ctx, signal, (client) =>
      ask(client, inputs, { signal, onprogress, timeout: timeout * 2000 }),
    ),
  )
}

export function mcpExecutor(policy: ProgramPolicy): Executor {
  function placeOf(inputs: Inputs): McpPlace {
    const { url = '', headers, command = [], cwd } = inputs
    if (transportOf(inputs) === 'http') return { url, headers }
    const argv = policy.argvOf(command)
    return { argv, cwd, env: policy.admit(argv, inputs.env) }
  }

  return defineExecutor({
    id: 'mcp_executor',
    name: 'MCP client',
    description: 'List or call the tools of an MCP server, or list or read its resources.',
    extension: 'mcp',
    tags: ['agents'],
    hints: { open_world: true },
    input,
    output,
    credentials: [...headerCredentials, ...envCredentials],
    fill: { url: fillUrl, command: policy.fill },
    async execute(inputs, ctx) {
      const { operation } = inputs
      const place = placeOf(inputs)
      const work = (): Promise<Answer> => converse(place, inputs, ctx)
      const answer = await (operation === 'call_tool'
        ? ctx.step('call', work, { once: true })
        : work())
      return { success: true, operation, transport: transportOf(inputs), ...answer }
    },
    demo: ({ operation }) => ({
      success: true,
      operation,
      transport: 'http',
      result: {},
      text: 'Demo response',
    }),
  })
}
