import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { WebSocket } from 'ws'
import { z } from 'zod'
import { systemCode } from '../src/core/errors.js'
import type { Context } from '../src/core/execution/context.js'
import { defineExecutor } from '../src/core/executor.js'
import { permanent, TaskError } from '../src/core/task-error.js'
import { fillUrl } from '../src/templates/url.js'
import { exchange, onAbort, statusFailure } from './outside/exchange.js'
import { headerCredentials, headersInput, LARGEST_MESSAGE, timeoutInput } from './outside/inputs.js'
import { guardedLookup } from './outside/tcp.js'
import { bodyOf } from './rest/response.js'

const input = z.strictObject({
  url: z
    .url({ protocol: /^wss?$/, error: 'Must be a URL that starts with ws:// or wss://' })
    .describe('ws:// or wss:// URL.'),
  message: z
    .unknown()
    .refine((value) => value !== undefined, 'Required')
    .describe('Text, or a value to send as JSON.'),
  wait_response: z.boolean().default(true).describe('false only sends.'),
  skip: z.int().min(0).default(0).describe('Messages to pass over first, such as a greeting.'),
  headers: headersInput,
  protocols: z.array(z.string()).default([]).describe('Subprotocols to offer.'),
  timeout: timeoutInput(30),
})
type Inputs = z.output<typeof input>

const output = z.object({
  success: z.boolean(),
  message_sent: z.unknown(),
  response: z.unknown().describe('JSON, text, or `{base64}` for bytes.'),
})

function responseOf(bytes: Buffer, isBinary: boolean): unknown {
  const body = isBinary
    ? { base64: bytes.toString('base64') }
    : bodyOf(bytes, 'text/plain; charset=utf-8')
  return 'base64' in body ? body : Object.values(body)[0]
}

function nextResponse(socket: WebSocket, skip: number, label: string): Promise<unknown> {
  let seen = 0
  return new Promise((resolve, reject) => {
    socket.on(
      'message',
      (bytes: Buffer, isBinary) => seen++ === skip && resolve(responseOf(bytes, isBinary)),
    )
    socket.on('error', (error) =>
      reject(
        systemCode(error) === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH'
          ? permanent('limit_exceeded', `${label}: ${error.message}.`)
          : error,
      ),
    )
    socket.on('close', (code, reason) =>
      reject(
        new TaskError(`${label} closed without a response: ${code} ${reason.toString()}`.trim(), {
          error_type: 'connection_closed',
        }),
      ),
    )
  })
}

function refusalIn(response: IncomingMessage, label: string): TaskError {
  const { statusCode: status = 0, statusMessage: statusText = '' } = response
  const headers = new Headers({ 'retry-after': response.headers['retry-after'] ?? '' })
  const { message, error_type, retryable, retry_after } = statusFailure(
    label,
    { status, statusText, headers },
    '',
  )
  return new TaskError(message, { error_type, retryable: retryable ?? true, retry_after })
}

/** Until it is open no message has been sent, so a failure that may pass is safe to retry. */
async function opening(socket: WebSocket, label: string): Promise<void> {
  socket.on('unexpected-response', (_request, response) =>
    socket.emit('error', refusalIn(response, label)),
  )
  await once(socket, 'open').catch((error: unknown) => {
    if (systemCode(error) !== 'ECONNRESET') throw error
    const message = `${label} hung up during the handshake.`
    throw new TaskError(message, { error_type: 'network_error', retryable: true })
  })
}

async function converse(
  inputs: Inputs,
  label: string,
  ctx: Context,
  signal: AbortSignal,
): Promise<unknown> {
  const { url, message, headers, protocols, skip, wait_response } = inputs
  const [{ WebSocket: Socket }, lookup] = await Promise.all([
    import('ws'),
    guardedLookup(ctx, new URL(url).hostname),
  ])
  const options = { headers, lookup, maxPayload: LARGEST_MESSAGE }
  const socket = new Socket(url, protocols, options)
  onAbort(signal, () => socket.terminate())
  const responded = nextResponse(socket, skip, label)
  responded.catch(() => undefined)
  await opening(socket, label)
  const text = typeof message === 'string' ? message : JSON.stringify(message)
  await new Promise<void>((resolve, reject) =>
    socket.send(text, (error) => (error ? reject(error) : resolve())),
  )
  const response = wait_response ? await responded : null
  // A polite close, but no waiting on a server that does not return it.
  socket.close(1000)
  await once(socket, 'close', { signal: AbortSignal.timeout(250) }).catch(() => undefined)
  return response
}

export const websocketExecutor = defineExecutor({
  id: 'websocket_executor',
  name: 'WebSocket message',
  description: 'Send one message over a WebSocket, and give the reply.',
  extension: 'websocket',
  tags: ['network'],
  hints: { open_world: true },
  input,
  output,
  credentials: headerCredentials,
  fill: { url: fillUrl },
  async execute(inputs, ctx) {
    const label = new URL(inputs.url).origin
    const send = (): Promise<unknown> =>
      exchange(ctx, { label, timeout: inputs.timeout }, (signal) =>
        converse(inputs, label, ctx, signal),
      )
    return {
      success: true,
      message_sent: inputs.message,
      response: await ctx.step('send', send, { once: true }),
    }
  },
  demo: ({ message }) => ({ success: true, message_sent: message, response: 'Demo response' }),
})
