// One conversation with another system: its time limit, and what its failures mean.
import { ApflowError } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { permanent, TaskError } from '../../src/core/task-error.js'
import {
  causeOf,
  isTlsError,
  networkReason,
  wasNeverSent,
} from '../../src/outbound/network-errors.js'
import { retryAfter } from '../../src/outbound/retry-after.js'

export function timedOut(label: string, seconds: number, result?: unknown): TaskError {
  return new TaskError(`${label} took longer than ${seconds} s.`, { error_type: 'timeout', result })
}

export function excerptOf(text: string): string {
  return text.replaceAll(/\s+/g, ' ').trim().slice(0, 300)
}

/** 408, 429 and 503 say that the request was not acted on; of other 5xx nobody knows. */
export function statusFailure(
  label: string,
  { status, statusText, headers }: Pick<Response, 'status' | 'statusText' | 'headers'>,
  body: string,
  result?: unknown,
): TaskError {
  const retryable = [408, 429, 503].includes(status) || (status < 500 ? false : undefined)
  const excerpt = excerptOf(body)
  const message = `${label} answered ${status} ${statusText}`.trim() + (excerpt && `: ${excerpt}`)
  return new TaskError(message, {
    error_type: `http_${status}`,
    retryable,
    retry_after: retryAfter(headers),
    result,
  })
}

/** Libraries wrap what their `fetch` or socket threw, some more than once. */
function failureIn(error: unknown, label: string, error_type: string): Error {
  let root = error
  for (
    let depth = 0;
    depth < 5 && !(root instanceof TaskError || root instanceof ApflowError);
    depth++
  )
    root = causeOf(root)
  if (root instanceof TaskError || root instanceof ApflowError) return root
  const message = `${label} failed: ${networkReason(root)}`
  if (isTlsError(root)) return permanent('tls_error', message)
  if (wasNeverSent(root))
    return new TaskError(message, { error_type: 'network_error', retryable: true })
  return new TaskError(message, { error_type })
}

export interface Exchange {
  label: string
  timeout: number
  /** For errors that say no more about themselves. Default `network_error`. */
  error_type?: string
}

/** The signal aborts however the exchange ends, so `work` can hang all its closing on it. */
export async function exchange<T>(
  ctx: Context,
  { label, timeout, error_type = 'network_error' }: Exchange,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  ctx.signal.throwIfAborted()
  const stopper = new AbortController()
  const { signal } = stopper
  const stop = (): void => stopper.abort(ctx.signal.reason)
  const timer = setTimeout(() => stopper.abort(timedOut(label, timeout)), timeout * 1000)
  ctx.signal.addEventListener('abort', stop)
  const stopped = new Promise<never>((_resolve, reject) =>
    signal.addEventListener('abort', () => reject(signal.reason)),
  )
  try {
    return await Promise.race([stopped, work(signal)])
  } catch (error) {
    throw signal.aborted ? signal.reason : failureIn(error, label, error_type)
  } finally {
    clearTimeout(timer)
    ctx.signal.removeEventListener('abort', stop)
    stopper.abort()
  }
}

export function onAbort(signal: AbortSignal, close: () => unknown): void {
  if (signal.aborted) close()
  else signal.addEventListener('abort', () => void close(), { once: true })
}
