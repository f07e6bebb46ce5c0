import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
import { WebSocketServer, type WebSocket } from 'ws'
import type { Caller } from '../../src/core/caller.js'
import { systemClock } from '../../src/core/clock.js'
import { isObject } from '../../src/core/json.js'
import { defaultLimits, limitExceeded } from '../../src/core/limits.js'
import { parseError, refuseUpgrade, toRpcError } from '../transport/http-errors.js'
import { runHeadersOf } from '../transport/run-headers.js'
import { DEFAULT_KEEP_ALIVE_SECONDS, type AdapterOptions } from '../transport/options.js'
import { errorResponse, isRequest } from '../transport/rpc-server.js'
import { Connection } from './connection.js'
import { watchLiveness } from './liveness.js'
import { socketMethods } from './methods.js'
import { Peers } from './peers.js'

export type { AdapterOptions } from '../transport/options.js'

export interface WebSocketAdapter {
  /** For a server's `upgrade` event. It takes every request it is given, whatever the path. */
  handleUpgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => void
  /** Closes every socket. */
  close(): void
}

const GOING_AWAY = 1001
const POLICY_VIOLATION = 1008
const CLOSING_MS = 500

function closeAt(time: number, socket: WebSocket): void {
  const cancel = systemClock.at(time, () => {
    socket.close(POLICY_VIOLATION, 'The token has expired.')
    setTimeout(() => socket.terminate(), CLOSING_MS).unref()
  })
  socket.once('close', cancel)
}

/** A peer's reports belong to a task that the server gave it. */
function callsIn(message: unknown): number {
  return [message].flat().filter((one) => !isObject(one) || one.method !== 'peers.report').length
}

/**
 * JSON-RPC over WebSocket: every operation, and subscriptions to runs.
 *
 * @example
 * server.on('upgrade', webSocketAdapter({ core: engine }).handleUpgrade)
 */
export function webSocketAdapter(options: AdapterOptions): WebSocketAdapter {
  const {
    core,
    requestBytes = defaultLimits.request_bytes,
    keepAliveSeconds = DEFAULT_KEEP_ALIVE_SECONDS,
  } = options
  // Up to twice the limit a message gets an answer that names it; beyond, the socket is closed.
  const server = new WebSocketServer({ noServer: true, maxPayload: 2 * requestBytes })
  const peers = new Peers(core)
  const rpc = socketMethods(core, peers)

  async function answer(
    bytes: Buffer,
    connection: Connection,
    request: IncomingMessage,
    answered: Promise<void>,
  ): Promise<unknown> {
    const { caller, headers } = connection
    let message: unknown
    try {
      message = JSON.parse(bytes.toString())
      if (bytes.length > requestBytes) {
        const refusal = limitExceeded('The message is too large', 'request_bytes', requestBytes)
        // It may be a peer's answer, which a task is waiting for.
        connection.takeResponse(message, toRpcError(refusal))
        throw refusal
      }
      if (connection.takeResponse(message)) return null
      const calls = callsIn(message)
      if (options.admit && calls > 0) await options.admit(calls, caller, request)
      return await rpc.receive(message, { connection, caller, headers, answered })
    } catch (error) {
      return errorResponse(
        isRequest(message) ? message.id : null,
        error instanceof SyntaxError ? parseError(error) : toRpcError(error),
      )
    }
  }

  function serve(
    socket: WebSocket,
    wire: Duplex,
    caller: Caller | undefined,
    request: IncomingMessage,
  ): void {
    const noteLife = watchLiveness(socket, wire, keepAliveSeconds)
    const connection = new Connection(socket, core, caller, runHeadersOf(request), noteLife)
    if (caller?.expires_at !== undefined) closeAt(caller.expires_at, socket)
    // First, so that a task which fails for the loss is not given to the same peer again.
    socket.prependOnceListener('close', () => peers.unregister(connection))
    // `ws` closes the socket itself after a protocol error.
    socket.on('error', () => undefined)
    socket.on('message', (data: Buffer) => {
      if (!connection.isOpen) return
      const answered: Promise<void> = Promise.resolve()
        .then(() => answer(data, connection, request, answered))
        .then((response) => (response === null ? undefined : connection.send(response)))
        .catch((error: unknown) => connection.send(errorResponse(null, toRpcError(error))))
    })
  }

  async function upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    socket.on('error', () => socket.destroy())
    const caller = await options.authenticate?.(request)
    server.handleUpgrade(request, socket, head, (accepted) =>
      serve(accepted, socket, caller, request),
    )
  }

  return {
    handleUpgrade: (request, socket, head) =>
      void upgrade(request, socket, head).catch((error: unknown) => refuseUpgrade(socket, error)),
    close() {
      for (const socket of server.clients) socket.close(GOING_AWAY, 'The server is shutting down.')
      server.close()
      setTimeout(() => server.clients.forEach((socket) => socket.terminate()), CLOSING_MS).unref()
    },
  }
}
