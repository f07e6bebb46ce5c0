import pLimit, { type LimitFunction } from 'p-limit'
import type { Clock } from '../core/clock.js'
import { ApflowError } from '../core/errors.js'
import { causeOf, networkReason } from '../outbound/network-errors.js'
import type { Outbound } from '../outbound/outbound.js'
import { retryAfter } from '../outbound/retry-after.js'
import type { Webhook, WebhookMessage } from './webhook.js'

const REQUESTS_PER_RECEIVER = 32
const LONGEST_PAUSE_SECONDS = 300

export interface Parcel {
  webhook: Webhook
  headers: Record<string, string>
  message: WebhookMessage
  /** After this time, a failed attempt is the last. */
  deadline: number
  signal: AbortSignal
  failed(reason: string): void
}

type Outcome = { error?: string; mayPass?: boolean; retry_after?: number }

/** Gets one message to its receiver. Each receiver has its own requests, so none delays another. */
export class Courier {
  private readonly receivers = new Map<string, LimitFunction>()

  constructor(
    private readonly outbound: Outbound,
    private readonly clock: Clock,
  ) {}

  /** Resolves when the message is delivered or given up, or the signal aborts. */
  async deliver(parcel: Parcel): Promise<void> {
    for (let attempt = 1; !parcel.signal.aborted; attempt++) {
      const { error, mayPass, retry_after = 0 } = await this.inTurn(parcel)
      if (error === undefined || parcel.signal.aborted) return
      parcel.failed(error)
      if (!mayPass || attempt >= parcel.webhook.max_retries || this.clock.now() > parcel.deadline)
        return
      await this.pause(
        Math.min(Math.max(2 ** (attempt - 1), retry_after), LONGEST_PAUSE_SECONDS),
        parcel.signal,
      )
    }
  }

  private async inTurn(parcel: Parcel): Promise<Outcome> {
    const { url } = parcel.webhook
    const limit = this.receivers.get(url) ?? pLimit(REQUESTS_PER_RECEIVER)
    this.receivers.set(url, limit)
    try {
      return await limit(() => this.send(parcel))
    } finally {
      if (limit.activeCount + limit.pendingCount === 0) this.receivers.delete(url)
    }
  }

  private async send({ webhook, headers: own, message, signal }: Parcel): Promise<Outcome> {
    // Not AbortSignal.any: on a signal that lives long, it leaks what it was combined with.
    const stopper = new AbortController()
    const stop = (): void => stopper.abort(new Error(`No answer within ${webhook.timeout} s`))
    const timer = setTimeout(stop, webhook.timeout * 1000)
    signal.addEventListener('abort', stop)
    try {
      signal.throwIfAborted()
      const headers = new Headers(own)
      headers.set('content-type', message.content_type)
      // A redirect is not followed, since it would take the token along.
      const request = {
        method: webhook.method,
        headers,
        body: message.body,
        redirect: 'manual',
      } as const
      const response = await this.outbound.fetch(webhook.url, {
        ...request,
        signal: stopper.signal,
      })
      await response.body?.cancel()
      if (response.ok) return {}
      const { status } = response
      const mayPass = status >= 500 || status === 408 || status === 429
      return {
        error: `The receiver answered ${status}`,
        mayPass,
        retry_after: retryAfter(response.headers),
      }
    } catch (error) {
      const cause = error instanceof ApflowError ? error : causeOf(error)
      return { error: networkReason(cause), mayPass: !(error instanceof ApflowError) }
    } finally {
      clearTimeout(timer)
      signal.removeEventListener('abort', stop)
    }
  }

  private pause(seconds: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        cancel()
        signal.removeEventListener('abort', finish)
        resolve()
      }
      const cancel = this.clock.at(this.clock.now() + seconds * 1000, finish)
      signal.addEventListener('abort', finish)
    })
  }
}
