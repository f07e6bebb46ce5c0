import { z } from 'zod'
import type { Core } from '../core/core.js'
import type { JsonObject } from '../core/json.js'
import type { Run, RunEvent } from '../core/model/run.js'
import { identifier, jsonObject } from '../core/model/task.js'
import { httpUrl } from '../outbound/http-url.js'

export const webhookConfigSchema = z.strictObject({
  url: httpUrl,
  id: identifier.nullish().describe('Setting an id again replaces that webhook.'),
  headers: z.record(z.string(), z.string()).nullish().describe('Stored encrypted.'),
  method: z.enum(['POST', 'PUT']).default('POST'),
  timeout: z.number().positive().max(300).default(30).describe('Seconds for one request.'),
  max_retries: z.int().min(1).default(3).describe('Attempts for each event, within a day of it.'),
  format: identifier.default('jsonrpc'),
  options: jsonObject.default({}).describe('For the format.'),
})
export type WebhookConfig = z.output<typeof webhookConfigSchema>

export const webhookSchema = webhookConfigSchema.extend({
  id: z.string(),
  run_id: z.string(),
  headers: z.record(z.string(), z.string()).describe('With masked values.'),
  delivered_seq: z.number().describe('Events up to this one have been delivered, or given up.'),
  done: z.boolean(),
  last_error: z.string().nullable(),
})
export type Webhook = z.output<typeof webhookSchema>

/** The stored shape. */
export interface StoredWebhook {
  webhook: Webhook
  /** Encrypted: the real headers. */
  sealed?: string
  /** New each time that it is set, so that the progress of an earlier one is not saved over it. */
  revision: string
  user_id: string | null
  created_at: number
}

export interface WebhookMessage {
  content_type: string
  body: string
}

export interface WebhookSource {
  /** Without its tasks, and as it was at some time before this event was sent. */
  run: Run
  options: JsonObject
  core: Core
}

/** Says what to send for an event: nothing, or messages in order. */
export type WebhookFormat = (event: RunEvent, source: WebhookSource) => Promise<WebhookMessage[]>

/** The event, with the fields that apflow's receivers expect. */
export const jsonRpcFormat: WebhookFormat = async (event, { run }) => {
  const progress = event.final || event.status === 'completed' ? 1 : 0
  const payload = {
    protocol: 'jsonrpc',
    root_task_id: run.root_task_id,
    progress,
    message: event.error ?? '',
    ...event,
  }
  return [{ content_type: 'application/json', body: JSON.stringify(payload) }]
}
