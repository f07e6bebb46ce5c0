import { STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import type { Response } from 'express'
import { httpStatusOf, rpcCodes } from '../../src/client/wire-errors.js'
import { asApflowError, invalid, RateLimitError, type ApflowError } from '../../src/core/errors.js'

export interface RpcError {
  code: number
  message: string
  /** The message again: apflow's clients show this field. */
  data: string
}

export function rpcError(code: number, message: string): RpcError {
  return { code, message, data: message }
}

export function toRpcError(thrown: unknown): RpcError {
  const { code, message } = asApflowError(thrown)
  return rpcError(rpcCodes[code], message)
}

export function withStatus(response: Response, thrown: unknown): Response {
  const error = asApflowError(thrown)
  if (error.code === 'unauthorized' && !response.hasHeader('WWW-Authenticate'))
    response.set('WWW-Authenticate', 'Bearer')
  if (error instanceof RateLimitError) response.set('Retry-After', String(error.retryAfterSeconds))
  return response.status(httpStatusOf(error))
}

/** A `SyntaxError` here comes from reading the body. */
export function refusalOf(thrown: unknown): ApflowError {
  return thrown instanceof SyntaxError ? invalid(parseError(thrown).message) : asApflowError(thrown)
}

/** Refuses a plain HTTP request. */
export function sendError(response: Response, thrown: unknown): void {
  const error = refusalOf(thrown)
  withStatus(response, error).json({ error: error.code, message: error.message })
}

/** Refuses a JSON-RPC request before its id is known. */
export function sendRpcError(response: Response, thrown: unknown): void {
  if (thrown instanceof SyntaxError) {
    response.status(400).json({ jsonrpc: '2.0', id: null, error: parseError(thrown) })
    return
  }
  withStatus(response, thrown).json({ jsonrpc: '2.0', id: null, error: toRpcError(thrown) })
}

export function parseError({ message }: SyntaxError): RpcError {
  return rpcError(-32700, `The request is not valid JSON: ${message}`)
}

export function refuseUpgrade(socket: Duplex, thrown: unknown): void {
  const { code, message } = asApflowError(thrown)
  const status = httpStatusOf(asApflowError(thrown))
  const body = JSON.stringify({ error: code, message })
  const headers = `Connection: close\r\nContent-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}`
  socket.on('error', () => socket.destroy())
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`, () =>
    socket.destroy(),
  )
}
