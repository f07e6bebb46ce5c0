// The tool-calling loop. Each turn and each call is a durable step, so a restart replays for free.
import { z } from 'zod'
import type { Context } from '../../../src/core/execution/context.js'
import { isObject, type JsonObject } from '../../../src/core/json.js'
import { addAmounts, type Usage } from '../../../src/core/model/task.js'
import { TaskError } from '../../../src/core/task-error.js'
import type { ChatRequest } from '../chat-body.js'
import { chat, type Answer, type ToolCall } from '../chat.js'
import { promptOf } from '../llm-messages.js'
import { billed } from '../provider/billing.js'
import type { ProviderClient } from '../provider/client.js'
import type { AgentTool, ToolOutcome } from './toolbox.js'

const LONGEST_TOOL_RESULT = 40_000

export const capInputs = {
  max_turns: z.int().min(1).max(200).default(10).describe('The most calls to the model.'),
  max_cost: z.number().min(0).optional().describe('USD, tools included.'),
}

export interface Assignment {
  /** Starts the names of its steps. */
  name: string
  client: ProviderClient
  settings: ChatRequest['settings']
  messages: readonly JsonObject[]
  tools: ReadonlyMap<string, AgentTool>
  max_turns: number
  max_cost: number | undefined
  /** What the task had used before, which counts against `max_cost`. */
  usage: Usage
}

export interface Outcome {
  content: string
  turns: number
  tool_calls: { name: string; error?: string }[]
  usage: Usage
}

/** One call of the model, as a step that is paid once. */
export async function takeTurn(
  step: string,
  client: ProviderClient,
  request: ChatRequest,
  ctx: Context,
): Promise<Answer> {
  await ctx.spending.admit(step, client.route.model)
  const what = { kind: 'text', prompt: promptOf(request.messages) }
  return ctx.step(
    step,
    () => billed(ctx, client.route, what, (bill) => chat(client, request, bill)),
    { once: true },
  )
}

function parseArguments(text: string): unknown {
  try {
    return JSON.parse(text.trim() || '{}') as unknown
  } catch {
    return undefined
  }
}

async function useTool(
  step: string,
  call: ToolCall,
  tools: Assignment['tools'],
): Promise<ToolOutcome> {
  const tool = tools.get(call.function.name)
  if (!tool)
    return { error: `There is no such tool. There are: ${[...tools.keys()].join(', ') || 'none'}.` }
  const input = parseArguments(call.function.arguments)
  return isObject(input)
    ? tool.call(step, input)
    : { error: 'The arguments must be a JSON object.' }
}

function toolMessage({ id }: ToolCall, { result = null, error }: ToolOutcome): JsonObject {
  const whole =
    error === undefined
      ? typeof result === 'string'
        ? result
        : JSON.stringify(result)
      : `Error: ${error}`
  const isLong = whole.length > LONGEST_TOOL_RESULT
  const content = isLong
    ? `${whole.slice(0, LONGEST_TOOL_RESULT)}… (cut from ${whole.length} characters)`
    : whole
  // Through UTF-8, since providers refuse half of a surrogate pair.
  return { role: 'tool', tool_call_id: id, content: Buffer.from(content).toString() }
}

function declare(tools: Assignment['tools']): JsonObject {
  const declared = [...tools].map(([name, { description, parameters }]) => ({
    type: 'function',
    function: { name, description, parameters },
  }))
  return declared.length > 0 ? { tools: declared } : {}
}

export async function runAgent(assignment: Assignment, ctx: Context): Promise<Outcome> {
  const { name, client, settings, tools, max_turns, max_cost = Infinity } = assignment
  const messages = [...assignment.messages]
  const outcome: Outcome = { content: '', turns: 0, tool_calls: [], usage: assignment.usage }
  const stopped = (error_type: string, message: string): TaskError =>
    new TaskError(message, { error_type, retryable: false, result: outcome })
  const checkCost = (): void => {
    const { cost = 0 } = outcome.usage
    if (cost >= max_cost)
      throw stopped('max_cost', `The agent has cost ${cost} USD, and max_cost is ${max_cost}.`)
  }
  for (;;) {
    checkCost()
    const step = `${name} ${++outcome.turns}`
    const answer = await takeTurn(step, client, { messages, settings, extra: declare(tools) }, ctx)
    const { content, tool_calls, reasoning_details } = answer
    Object.assign(outcome, { content, usage: addAmounts(outcome.usage, answer.usage) })
    if (tool_calls.length === 0) return outcome
    if (outcome.turns >= max_turns)
      throw stopped('max_turns', `The agent had no answer after ${max_turns} turns (max_turns).`)
    checkCost()
    messages.push({ role: 'assistant', content: content || null, tool_calls, reasoning_details })
    // One at a time, so that the cap is checked between paid tools.
    for (const [index, call] of tool_calls.entries()) {
      if (index > 0) checkCost()
      ctx.progress(outcome.turns / (max_turns + 1), `Turn ${outcome.turns}: ${call.function.name}`)
      const used = await useTool(`${step} tool ${index + 1}`, call, tools)
      outcome.usage = addAmounts(outcome.usage, used.usage ?? {})
      outcome.tool_calls.push({ name: call.function.name, error: used.error })
      messages.push(toolMessage(call, used))
    }
  }
}
