import type { ServerResponse } from 'node:http'
import {
  toNodeHandler,
  type FetchLikeMcpHandler,
  type NodeIncomingMessageLike,
} from '@modelcontextprotocol/node'

/** The body's reader has applied the limit. */
const NO_LIMIT = { maxRequestBodySize: Number.MAX_SAFE_INTEGER }

async function* nothing(): AsyncGenerator<never> {}

/**
 * Given a parsed body, `toNodeHandler` writes it out again into a web stream that nobody reads.
 * So it gets only the request's head, and the handler gets the body directly.
 */
export function serveParsed(
  handler: FetchLikeMcpHandler,
  request: NodeIncomingMessageLike,
  response: ServerResponse,
  parsedBody: unknown,
): Promise<void> {
  if (parsedBody === undefined) return toNodeHandler(handler)(request, response)
  const { method, url, headers, auth } = request
  const head = { method, url, headers, [Symbol.asyncIterator]: nothing }
  const fetch = (web: Request): Promise<Response> =>
    handler.fetch(web, { authInfo: auth, parsedBody })
  return toNodeHandler({ fetch }, NO_LIMIT)(head, response)
}
