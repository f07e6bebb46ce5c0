import { messageOf, systemCode } from '../core/errors.js'
import { isObject } from '../core/json.js'

const NOT_SENT =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|ENETUNREACH|EHOSTUNREACH|UND_ERR_CONNECT_TIMEOUT)$/

/** `fetch` says only "fetch failed", and has the reason as the cause. */
export function causeOf(error: unknown): unknown {
  return error instanceof Error && error.cause ? error.cause : error
}

/** Whether the request never left this machine. */
export function wasNeverSent(cause: unknown): boolean {
  // Node tries each address of a name, and gathers the failures.
  if (cause instanceof AggregateError) return cause.errors.every(wasNeverSent)
  if (isObject(cause) && cause.syscall === 'connect') return true
  return (
    NOT_SENT.test(systemCode(cause) ?? '') ||
    messageOf(cause).includes('before secure TLS connection was established')
  )
}

export function isTlsError(cause: unknown): boolean {
  return /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(systemCode(cause) ?? '')
}

/** When every address of a name fails, Node's error has a code and no message. */
export function networkReason(cause: unknown): string {
  return (
    (cause instanceof AggregateError && !cause.message && systemCode(cause)) || messageOf(cause)
  )
}
