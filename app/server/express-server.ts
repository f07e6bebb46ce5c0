import { createServer, IncomingMessage, ServerResponse, type Server } from 'node:http'
import type { Express } from 'express'

/**
 * Express swaps the prototype of each request and response, which slows all code that touches them.
 * These are born with it. So the request of an upgrade has `ip` too, though Express never sees it.
 */
export function expressServer(app: Express): Server {
  class Request extends IncomingMessage {}
  class Response<Incoming extends IncomingMessage> extends ServerResponse<Incoming> {}
  Object.setPrototypeOf(Request.prototype, app.request)
  Object.setPrototypeOf(Response.prototype, app.response)
  Object.assign(app, { request: Request.prototype, response: Response.prototype })
  return createServer({ IncomingMessage: Request, ServerResponse: Response }, app)
}
