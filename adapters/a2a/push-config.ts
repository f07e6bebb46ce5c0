// A2A's push configurations are webhooks of the core, in the format "a2a".
import type { TaskPushNotificationConfig } from '@a2a-js/sdk'
import type { ExecuteRequest } from '../../src/core/operations/execute.js'
import type { Webhook } from '../../src/outbox/webhook.js'
import type { Source } from './view.js'

export const PUSH_FORMAT = 'a2a'
const TOKEN_HEADER = 'X-A2A-Notification-Token'

export function toWebhook(
  { id, url, token, authentication }: TaskPushNotificationConfig,
  version: string,
  { baseUrl, skill }: Source,
): NonNullable<ExecuteRequest['webhook_config']> {
  const { scheme, credentials } = authentication ?? {}
  const headers = {
    ...(token && { [TOKEN_HEADER]: token }),
    ...(credentials && { Authorization: `${scheme || 'Bearer'} ${credentials}` }),
  }
  // The outbox gives up after a day, long before this many attempts.
  return {
    id: id || undefined,
    url,
    headers,
    max_retries: 1000,
    format: PUSH_FORMAT,
    options: { version, base_url: baseUrl, skill, scheme },
  }
}

/** The token and the credentials come back masked. */
export function fromWebhook({
  id,
  run_id,
  url,
  headers,
  options,
}: Webhook): TaskPushNotificationConfig {
  const { scheme } = options
  const authentication =
    typeof scheme === 'string' ? { scheme, credentials: headers.Authorization ?? '' } : undefined
  return { tenant: '', id, taskId: run_id, url, token: headers[TOKEN_HEADER] ?? '', authentication }
}
