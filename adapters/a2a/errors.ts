import {
  A2AError,
  RequestMalformedError,
  TaskNotFoundError,
  UnsupportedOperationError,
} from '@a2a-js/sdk/errors'
import type { Response } from 'express'
import { asApflowError } from '../../src/core/errors.js'
import { refusalOf, withStatus } from '../transport/http-errors.js'

export function toA2aError(thrown: unknown): Error {
  if (thrown instanceof A2AError) return thrown
  const error = asApflowError(thrown)
  const options = { message: error.message, metadata: { code: error.code } }
  if (error.code === 'not_found') return new TaskNotFoundError(options)
  if (error.code === 'invalid_params' || error.code === 'limit_exceeded')
    return new RequestMalformedError(options)
  if (error.code === 'conflict' || error.code === 'forbidden')
    return new UnsupportedOperationError(options)
  return error
}

const statusNames: Record<number, string> = {
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  413: 'RESOURCE_EXHAUSTED',
  429: 'RESOURCE_EXHAUSTED',
}

/** Refuses an HTTP+JSON request before the SDK has it, in the shape of that binding's errors. */
export function sendRestError(response: Response, thrown: unknown): void {
  const error = refusalOf(thrown)
  const code = withStatus(response, error).statusCode
  const status = statusNames[code] ?? (code === 400 ? 'INVALID_ARGUMENT' : 'INTERNAL')
  response.json({ error: { code, status, message: error.message, details: [] } })
}
