// What a provider's failure means for the task: whether it cost anything, and whether to try again.
import { ApflowError } from '../../../src/core/errors.js'
import { isObject } from '../../../src/core/json.js'
import { INTERRUPTED } from '../../../src/core/run/retry.js'
import { permanent, TaskError } from '../../../src/core/task-error.js'
import {
  causeOf,
  isTlsError,
  networkReason,
  wasNeverSent,
} from '../../../src/outbound/network-errors.js'
import { retryAfter } from '../../../src/outbound/retry-after.js'
import type { Route } from './route.js'

const LONGEST_REASON = 1000
/** Anthropic's status for a request that it had no room for. */
const OVERLOADED = 529

export function labelOf({ provider, model }: Route): string {
  return `${provider} (${model})`
}

/** The provider's own words, from any of the shapes that errors come in. */
export function reasonOf(body: unknown): string {
  if (Array.isArray(body)) return reasonOf(body[0])
  if (!isObject(body)) return typeof body === 'string' ? body.replaceAll(/\s+/g, ' ').trim() : ''
  if (body.error) return reasonOf(body.error)
  // OpenRouter says "Provider returned error", and has the cause in the metadata.
  const { raw, reasons } = isObject(body.metadata) ? body.metadata : {}
  const said = [body.message ?? body.detail, raw, reasons]
    .flat()
    .filter((part) => typeof part === 'string')
  return said.length > 0 ? said.join(': ') : JSON.stringify(body)
}

function shortened(reason: string): string {
  return reason.slice(0, LONGEST_REASON) || 'no reason given'
}

export function statusFailure(
  route: Route,
  { status, headers }: Pick<Response, 'status' | 'headers'>,
  body: unknown,
): TaskError {
  const retry_after = retryAfter(headers)
  const isRefusal =
    [429, 503, OVERLOADED].includes(status) || (status === 402 && headers.has('retry-after'))
  // Of a timeout or another 5xx, nobody knows whether the work was done.
  const retryable = isRefusal || (status < 500 && status !== 408 ? false : undefined)
  return new TaskError(`${labelOf(route)} answered ${status}: ${shortened(reasonOf(body))}`, {
    error_type: `http_${status}`,
    retryable,
    retry_after,
  })
}

/** A failure that came with HTTP 200. */
export function reportedFailure(route: Route, error: unknown, result?: unknown): TaskError {
  const code = isObject(error) ? String(error.code) : ''
  return new TaskError(`${labelOf(route)} failed: ${shortened(reasonOf(error))}`, {
    error_type: /^[45]\d\d$/.test(code) ? `http_${code}` : 'provider_error',
    result,
  })
}

export function unknownOutcome(message: string): TaskError {
  return permanent(
    INTERRUPTED,
    `${message.replace(/\.$/, '')}. It may have been billed, so it is not sent again.`,
  )
}

export function networkFailure(route: Route, error: unknown): Error {
  if (error instanceof TaskError || error instanceof ApflowError) return error
  const cause = causeOf(error)
  const message = `${labelOf(route)} at ${new URL(route.baseUrl).origin}: ${networkReason(cause)}`
  if (isTlsError(cause)) return permanent('tls_error', message)
  return new TaskError(message, {
    error_type: 'network_error',
    retryable: wasNeverSent(cause) || undefined,
  })
}

/** Whether the request left, and no answer says what became of it. */
export function isLost(error: unknown): error is TaskError {
  return (
    error instanceof TaskError && error.error_type === 'network_error' && error.retryable !== true
  )
}
