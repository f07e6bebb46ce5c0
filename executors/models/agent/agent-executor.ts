import { z } from 'zod'
import { defineExecutor, type Executor } from '../../../src/core/executor.js'
import { amountsSchema } from '../../../src/core/model/task.js'
import { chatInputs, retryRefusals, settingsFrom } from '../inputs.js'
import { buildMessages } from '../llm-messages.js'
import type { Providers } from '../provider/providers.js'
import { capInputs, runAgent } from './loop.js'
import { mcpServerSchema } from './mcp-servers.js'
import { gatherTools } from './toolbox.js'

const input = z.strictObject({
  prompt: z.string().min(1).describe('The job to do.'),
  system: z.string().optional().describe('The system prompt.'),
  tools: z.array(z.string()).default([]).describe('Ids of executors, flows and registered tools.'),
  mcp_servers: z.array(mcpServerSchema).default([]).describe('MCP servers whose tools it may use.'),
  ...capInputs,
  ...chatInputs,
})

const output = z.object({
  success: z.boolean(),
  content: z.string(),
  turns: z.number(),
  tool_calls: z.array(z.object({ name: z.string(), error: z.string().optional() })),
  usage: amountsSchema,
})

export function agentExecutor(providers: Providers): Executor {
  return defineExecutor({
    id: 'agent_executor',
    name: 'Agent',
    description:
      'Have a language model work on a prompt with the tools that you name, until it has an answer. Costs money.',
    extension: 'llm',
    tags: ['llm', 'agent'],
    hints: { open_world: true },
    input,
    output,
    credentials: ['api_key', 'mcp_servers.*.headers.*'],
    retry: { ...retryRefusals, max_attempts: 10 },
    async execute(inputs, ctx) {
      const { max_turns, max_cost } = inputs
      const settings = settingsFrom(inputs, ctx)
      const client = await providers.connect(settings, ctx)
      const tools = await gatherTools(inputs.tools, inputs.mcp_servers, ctx)
      const messages = await buildMessages(inputs, undefined, ctx)
      const outcome = await runAgent(
        { name: 'turn', client, settings, messages, tools, max_turns, max_cost, usage: {} },
        ctx,
      )
      ctx.delta(outcome.content)
      return { success: true, ...outcome }
    },
    demo: { success: true, content: 'Demo answer', turns: 1, tool_calls: [], usage: {} },
  })
}
