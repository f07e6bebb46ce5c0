import { z } from 'zod'
import { messageOf } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { describeIssues } from '../../src/core/issues.js'
import type { JsonObject } from '../../src/core/json.js'
import { amountsSchema, jsonObject } from '../../src/core/model/task.js'
import { INTERRUPTED } from '../../src/core/run/retry.js'
import { compileSchema, type CompiledSchema } from '../../src/core/schema.js'
import { failureOf, TaskError } from '../../src/core/task-error.js'
import type { ChatRequest } from './chat-body.js'
import { chat, type Answer } from './chat.js'
import { chatInputs, retryRefusals, settingsFrom, type ModelSettings } from './inputs.js'
import { buildMessages, messageInputs, promptOf } from './llm-messages.js'
import { billed } from './provider/billing.js'
import type { ProviderClient } from './provider/client.js'
import type { Providers } from './provider/providers.js'
import { parseModelJson } from './structured.js'

const input = z
  .strictObject({
    ...messageInputs,
    json_schema: jsonObject.optional().describe('The answer must match it, and is given as json.'),
    fallback_models: z
      .array(z.string().min(1))
      .max(10)
      .optional()
      .describe('Tried in order if the model fails.'),
    stream: z.boolean().optional().describe('Send the answer as it is written.'),
    ...chatInputs,
  })
  .refine(({ prompt, messages }) => prompt !== undefined || messages !== undefined, {
    path: ['prompt'],
    error: 'Give a prompt, or messages',
  })

const output = z.object({
  success: z.boolean(),
  content: z.string(),
  json: z.unknown().optional(),
  tool_calls: z.array(jsonObject).optional(),
  model: z.string(),
  provider: z.string(),
  finish_reason: z.string().nullable(),
  is_stream: z.boolean(),
  usage: amountsSchema,
})
type Output = z.output<typeof output>

async function checkedJson(
  { content, finish_reason, model }: Answer,
  schema: CompiledSchema,
): Promise<unknown> {
  let problem: string
  try {
    const checked = await schema.check(parseModelJson(content))
    if (!checked.issues) return checked.value
    problem = `does not match json_schema: ${describeIssues(checked.issues)}`
  } catch (error) {
    problem =
      finish_reason === 'length' ? 'was cut off by max_tokens.' : `is not JSON: ${messageOf(error)}`
  }
  throw new TaskError(`The answer of ${model} ${problem}`, {
    error_type: 'invalid_output',
    retryable: false,
    result: { content },
  })
}

function ask(
  client: ProviderClient,
  request: ChatRequest,
  schema: CompiledSchema | undefined,
  ctx: Context,
): Promise<Output> {
  const what = { kind: 'text', prompt: promptOf(request.messages) }
  return billed(ctx, client.route, what, async (bill) => {
    const answer = await chat(client, request, bill)
    const { content, model, finish_reason, usage, tool_calls } = answer
    return {
      success: true,
      content,
      json: schema && (await checkedJson(answer, schema)),
      tool_calls: tool_calls.length > 0 ? tool_calls : undefined,
      model,
      provider: client.route.provider,
      finish_reason,
      is_stream: request.onText !== undefined,
      usage,
    }
  })
}

/** Another attempt asks every model again, so it is free only if every one refused. */
function allFailed(errors: readonly unknown[]): unknown {
  if (errors.length === 1) return errors[0]
  const failures = errors.map((error) => failureOf(error))
  const decisive = failures.find(({ error_type }) => error_type === INTERRUPTED) ?? failures.at(-1)
  const pauses = failures.flatMap(({ retry_after }) => retry_after ?? [])
  return new TaskError(
    `Every model failed. ${failures.map(({ message }) => message).join(' | ')}`,
    {
      error_type: decisive?.error_type,
      retryable: failures.every(({ retryable }) => retryable === true),
      retry_after: Math.max(0, ...pauses),
    },
  )
}

/** A model that cannot be reached for want of a key is passed over, unless all are. */
async function connectAll(
  providers: Providers,
  settings: ModelSettings,
  fallbacks: readonly string[],
  ctx: Context,
): Promise<ProviderClient[]> {
  const models = [settings.model, ...fallbacks]
  const outcomes = await Promise.allSettled(
    models.map((model) => providers.connect({ ...settings, model }, ctx)),
  )
  const clients = outcomes.flatMap((outcome) =>
    outcome.status === 'fulfilled' ? [outcome.value] : [],
  )
  for (const outcome of outcomes) {
    if (outcome.status === 'fulfilled') continue
    if (clients.length === 0) throw outcome.reason
    ctx.log.warn(messageOf(outcome.reason))
  }
  return clients
}

function formatOf(schema: JsonObject | undefined): { instruction?: string; extra?: JsonObject } {
  if (!schema) return {}
  return {
    // Some providers ignore response_format.
    instruction: `Answer with nothing but JSON that matches this JSON Schema:\n${JSON.stringify(schema)}`,
    extra: { response_format: { type: 'json_schema', json_schema: { name: 'answer', schema } } },
  }
}

export function llmExecutor(providers: Providers): Executor {
  return defineExecutor({
    id: 'llm_executor',
    name: 'Language model',
    description:
      'Ask a language model (LLM) such as GPT, Claude or Gemini to answer, write, summarize, translate or describe a picture. Results of dependencies are given to it as context. Costs money.',
    extension: 'llm',
    tags: ['llm'],
    hints: { destructive: false, open_world: true },
    input,
    output,
    credentials: ['api_key'],
    retry: retryRefusals,
    async execute(inputs, ctx) {
      const settings = settingsFrom(inputs, ctx)
      const schema = inputs.json_schema && compileSchema(inputs.json_schema, 'output')
      const { instruction, extra } = formatOf(inputs.json_schema)
      const clients = await connectAll(providers, settings, inputs.fallback_models ?? [], ctx)
      await ctx.spending.admit('answer', clients[0]?.route.model ?? '')
      const streams = (inputs.stream ?? ctx.message !== undefined) && !settings.options?.tools
      const messages = await buildMessages(inputs, instruction, ctx)
      const request = { messages, settings, extra, onText: streams ? ctx.delta : undefined }
      const askEach = async (): Promise<Output> => {
        const errors: unknown[] = []
        for (const client of clients) {
          if (errors.length > 0)
            ctx.log.warn(`${messageOf(errors.at(-1))} Trying ${client.route.model}.`)
          try {
            return await ask(client, request, schema, ctx)
          } catch (error) {
            ctx.signal.throwIfAborted()
            errors.push(error)
          }
        }
        throw allFailed(errors)
      }
      return ctx.step('answer', askEach, { once: true })
    },
    demo: {
      success: true,
      content: 'Demo answer',
      model: 'demo',
      provider: 'demo',
      finish_reason: 'stop',
      is_stream: false,
      usage: {},
    },
  })
}
