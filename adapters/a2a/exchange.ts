import type { ServerCallContext, User } from '@a2a-js/sdk/server'
import type { Response } from 'express'
import type { Caller } from '../../src/core/caller.js'
import type { Core } from '../../src/core/core.js'
import type { Run } from '../../src/core/model/run.js'
import { drained, keepAlive, whenClosed } from '../transport/event-stream.js'
import { markNextStatusFinal } from './legacy-final.js'
import { isSettled } from './task.js'

/** A run is waited for in turns of this length, so that the wait stops once the client has left. */
const WAIT_SECONDS = 60

/**
 * One HTTP request, as the SDK's "user": the only object that it passes from Express to the handler.
 * Its transports send no heartbeat, ignore back-pressure and do not notice a client leaving.
 */
export class Exchange implements User {
  private lazySignal: AbortSignal | undefined

  constructor(
    readonly core: Core,
    readonly caller: Caller | undefined,
    readonly baseUrl: string,
    readonly skill: string | undefined,
    private readonly response: Response,
    private readonly keepAliveSeconds: number | undefined,
  ) {}

  get isAuthenticated(): boolean {
    return this.caller !== undefined
  }

  get userName(): string {
    return this.caller?.user_id ?? ''
  }

  /** Aborts when the client leaves. */
  get signal(): AbortSignal {
    return (this.lazySignal ??= whenClosed(this.response))
  }

  /** Waits until the run ends or asks, or the client leaves. */
  async settle(start: Run): Promise<Run> {
    const request = { run_id: start.id, wait: WAIT_SECONDS, include_tasks: false }
    let run = start
    while (!isSettled(run) && !this.signal.aborted)
      run = await this.core.handleStatus(request, this.caller)
    return run
  }

  startStream(): void {
    keepAlive(this.response, this.keepAliveSeconds)
  }

  /** To be called before a stream's last update. */
  endStream(): void {
    const version = this.response.req.get('A2A-Version') || '0.3'
    if (version.startsWith('0.')) markNextStatusFinal(this.response)
  }

  drained(): Promise<void> {
    return drained(this.response, this.signal)
  }
}

export function exchangeOf({ user }: ServerCallContext): Exchange {
  if (user instanceof Exchange) return user
  throw new Error('The A2A handler was called without its router.')
}
