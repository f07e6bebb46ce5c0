import { isObject } from '../../src/core/json.js'
import type { Logger } from '../../src/core/logger.js'

const SDK_LINE =
  /^(Error during SSE streaming|Pre-stream error|Unhandled error in JSON-RPC|(Legacy )?SSE streaming error|Error fetching (legacy )?agent card)/

/**
 * The A2A SDK takes no logger. It prints a stack trace even for a caller's mistake, after the
 * request's id as the caller wrote it, which could pose as a line of the log.
 */
export function logA2aConsole(logger: Logger): void {
  const print = console.error.bind(console)
  console.error = (...given: unknown[]): void => {
    const [text, error] = given
    if (typeof text !== 'string' || !SDK_LINE.test(text)) return print(...given)
    const reason = isObject(error) ? error.reason : undefined
    if (typeof reason === 'string') logger.debug({ reason }, 'An A2A request was refused')
    else logger.error({ err: error }, 'An A2A request failed')
  }
}
