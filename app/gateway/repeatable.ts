// Which calls can be sent again when their outcome is unknown.
import { ApflowError } from '../../src/core/errors.js'
import { newId } from '../../src/core/ids.js'
import { isObject } from '../../src/core/json.js'
import { operations, STARTS_RUN } from '../../src/core/operations/table.js'
import { wasNeverSent } from '../../src/outbound/network-errors.js'

export function mayRepeat(operation: string, error: unknown): boolean {
  if (operations.get(operation)?.effect === 'reads') return true
  if (STARTS_RUN.has(operation) || operation === 'runs.cancel') return true
  return error instanceof ApflowError && wasNeverSent(error.cause)
}

/** With a key, a second try gives the run that the first has started. */
export function withKey(operation: string, params: unknown): unknown {
  if (!STARTS_RUN.has(operation) || !isObject(params)) return params
  return { ...params, idempotency_key: params.idempotency_key ?? newId() }
}

export function waitOf(params: unknown): number {
  return isObject(params) && typeof params.wait === 'number' ? params.wait : 0
}

/** Takes the time since `sent` off the wait. */
export function withWaitLeft(params: unknown, sent: number): unknown {
  if (!isObject(params) || typeof params.wait !== 'number') return params
  return { ...params, wait: Math.max(params.wait - (Date.now() - sent) / 1000, 0) }
}
