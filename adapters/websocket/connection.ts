import { JSONRPCErrorException } from 'json-rpc-2.0'
import type { WebSocket } from 'ws'
import type { Caller } from '../../src/core/caller.js'
import type { Core } from '../../src/core/core.js'
import { ApflowError, asApflowError } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import type { RunHeaders } from '../transport/run-headers.js'

/** Above this much unsent data, a socket's streams and requests wait for its reader. */
const HIGH_WATER_BYTES = 256 * 1024
const PIECE_BYTES = 64 * 1024
const MOST_SUBSCRIPTIONS = 10_000

/** One client: its socket, who it is, and what it has subscribed to. */
export class Connection {
  /** The tasks that it is running as a peer, by call id. */
  readonly calls = new Map<string, Context>()
  private readonly unanswered = new Map<unknown, (response: JsonObject | undefined) => void>()
  private requested = 0
  private readonly subscriptions = new Map<string, AbortController>()
  private subscribed = 0
  private backlog = 0
  private outgoing = Promise.resolve()

  constructor(
    private readonly socket: WebSocket,
    private readonly core: Core,
    readonly caller: Caller | undefined,
    readonly headers: RunHeaders,
    private readonly noteLife: () => void,
  ) {
    socket.once('close', () => {
      for (const stopper of this.subscriptions.values()) stopper.abort()
      for (const settle of this.unanswered.values()) settle(undefined)
    })
  }

  get isOpen(): boolean {
    return this.socket.readyState === this.socket.OPEN
  }

  /** Asks the client. Rejects with its error, when it leaves, or when the signal aborts. */
  request(method: string, params: object, signal: AbortSignal): Promise<unknown> {
    const id = `server-${++this.requested}`
    return new Promise((resolve, reject) => {
      const abandon = (): void => settle(undefined)
      const settle = (response: JsonObject | undefined): void => {
        this.unanswered.delete(id)
        signal.removeEventListener('abort', abandon)
        if (!response)
          return reject(new ApflowError('unavailable', 'The peer left before it answered.'))
        if (response.error == null) return resolve(response.result)
        const {
          code,
          message = 'The peer gave an error.',
          data,
        } = isObject(response.error) ? response.error : {}
        reject(
          new JSONRPCErrorException(
            String(message),
            Number.isInteger(code) ? Number(code) : -32000,
            data,
          ),
        )
      }
      if (!this.isOpen || signal.aborted) return abandon()
      this.unanswered.set(id, settle)
      signal.addEventListener('abort', abandon)
      void this.send({ jsonrpc: '2.0', id, method, params })
    })
  }

  /**
   * Says whether the message was an answer to a request of ours, even one that came too late.
   * With a `refusal`, the request fails with that instead.
   */
  takeResponse(message: unknown, refusal?: object): boolean {
    if (!isObject(message) || 'method' in message || !String(message.id).startsWith('server-'))
      return false
    this.unanswered.get(message.id)?.(refusal ? { error: refusal } : message)
    return true
  }

  /** Resolves at once while the client keeps up, and otherwise when this message has gone out. */
  async send(message: unknown): Promise<void> {
    const { socket } = this
    if (!this.isOpen) return
    const text = JSON.stringify(message)
    const keepsUp = this.backlog === 0 && socket.bufferedAmount + text.length < HIGH_WATER_BYTES
    if (keepsUp) return socket.send(text)
    if (this.backlog++ === 0) socket.pause()
    this.outgoing = this.outgoing.then(() => this.sendInPieces(Buffer.from(text)))
    await this.outgoing
    if (--this.backlog === 0) socket.resume()
  }

  /** One write tells nothing until it is complete, whereas each piece shows that the client reads. */
  private async sendInPieces(bytes: Buffer): Promise<void> {
    for (let start = 0; start < bytes.length && this.isOpen; start += PIECE_BYTES) {
      const end = start + PIECE_BYTES
      const framing = { binary: false, fin: end >= bytes.length }
      await new Promise((resolve) => this.socket.send(bytes.subarray(start, end), framing, resolve))
      this.noteLife()
    }
  }

  notify(method: string, params: object): Promise<void> {
    return this.send({ jsonrpc: '2.0', method, params })
  }

  /** Events flow once `answered` resolves, so that the client knows the id before it sees one. */
  subscribe(run_id: string, after: number, answered: Promise<void>): string {
    if (this.subscriptions.size >= MOST_SUBSCRIPTIONS) {
      throw new ApflowError(
        'limit_exceeded',
        `A socket holds at most ${MOST_SUBSCRIPTIONS} subscriptions.`,
      )
    }
    const id = String(++this.subscribed)
    const stopper = new AbortController()
    if (!this.isOpen) stopper.abort()
    this.subscriptions.set(id, stopper)
    void answered.then(() => this.forward(id, run_id, after, stopper.signal))
    return id
  }

  unsubscribe(id: string): boolean {
    this.subscriptions.get(id)?.abort()
    return this.subscriptions.delete(id)
  }

  private async forward(
    subscription_id: string,
    run_id: string,
    after: number,
    signal: AbortSignal,
  ): Promise<void> {
    let error: { code: string; message: string } | undefined
    try {
      for await (const event of this.core.subscribe(run_id, { after, signal }, this.caller)) {
        await this.notify('runs.event', { subscription_id, event })
      }
    } catch (thrown) {
      const { code, message } = asApflowError(thrown)
      error = { code, message }
    }
    this.subscriptions.delete(subscription_id)
    if (!signal.aborted)
      await this.notify('runs.subscription_end', { subscription_id, run_id, error })
  }
}
