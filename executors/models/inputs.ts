// The inputs that the model executors share. apflow's clients put some of them in `params`.
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { describeIssues } from '../../src/core/issues.js'
import { jsonObject, seconds, type RetryPolicy } from '../../src/core/model/task.js'
import { permanent } from '../../src/core/task-error.js'
import { httpUrl } from '../../src/outbound/http-url.js'

export const connectionInputs = {
  provider: z.string().min(1).toLowerCase().optional().describe('Such as openrouter or openai.'),
  api_base: httpUrl.optional().describe('Another compatible base URL.'),
  api_key: z.string().optional().describe('In place of the configured key.'),
  request_timeout: seconds.optional().describe('Seconds for one call.'),
  options: jsonObject.optional().describe("Further fields of the provider's request."),
}

export const chatInputs = {
  model: z.string().min(1).optional().describe('Such as openai/gpt-4o.'),
  temperature: z.number().min(0).max(2).optional().describe('Higher is more random.'),
  max_tokens: z.int().min(1).optional().describe('The longest answer.'),
  ...connectionInputs,
}

const settingsSchema = z.object(chatInputs)
export type ModelSettings = z.output<typeof settingsSchema>

const DEFAULT_REQUEST_SECONDS = 600

/** Only refusals that cost nothing are tried again, since the calls are `once` steps. */
export const retryRefusals: RetryPolicy = { max_attempts: 5 }

/** An input counts before a param of the same name, except for `api_key`, where the param does. */
export function settingsFrom(
  inputs: ModelSettings,
  ctx: Context,
): ModelSettings & { request_timeout: number } {
  const written = Object.entries(ctx.params).filter(([, value]) => value !== null)
  const params = settingsSchema.safeParse(Object.fromEntries(written))
  if (!params.success)
    throw permanent('invalid_input', `params: ${describeIssues(params.error.issues)}`)
  const settings = { ...params.data, ...settingsSchema.parse(inputs) }
  return {
    ...settings,
    api_key: params.data.api_key || settings.api_key || undefined,
    request_timeout: settings.request_timeout ?? DEFAULT_REQUEST_SECONDS,
  }
}
