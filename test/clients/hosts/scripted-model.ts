// A model API on loopback whose replies come from the test, one turn at a time.
import { once } from 'node:events'
import { createServer, type ServerResponse } from 'node:http'
import { json } from 'node:stream/consumers'
import { vi } from 'vitest'
import { afterUse } from '../../support/clean-up.js'
import type { Project } from '../setup/project.js'
import { findRefused, type SchemaRule } from './schema-rules.js'

export interface OfferedTool {
  name: string
  schema: unknown
}

export interface ModelApi {
  /** Matches the path at which the host asks the model for its next turn. */
  path: RegExp
  toolsIn: (request) => OfferedTool[]
  rule: SchemaRule
}

/**
 * Starts the API, and then the host that `startHost` points at its URL. Each request stays open
 * until the test replies to it. A request with a schema that breaks the API's rule gets a 400.
 */
export async function startScriptedModel(
  api: ModelApi,
  startHost: (url: string) => ReturnType<Project['start']>,
) {
  let latestRequest
  let openResponse: ServerResponse | undefined
  let refusal: string | undefined

  function receive(request, response: ServerResponse) {
    const refused = api.toolsIn(request).flatMap((tool) => {
      return findRefused(tool.schema, api.rule, tool.name)
    })
    if (refused.length === 0) {
      latestRequest = request
      openResponse = response
      return
    }
    refusal = `The model API refused these tool schemas:\n${refused.join('\n')}`
    response.writeHead(400, { 'content-type': 'application/json' })
    response.end(JSON.stringify({ error: { code: 400, message: refusal } }))
  }

  const server = createServer((request, response) => {
    if (!api.path.test(request.url ?? '')) return void response.writeHead(404).end()
    json(request).then(
      (body) => receive(body, response),
      () => response.destroy(),
    )
  })
  // A connection that the server closes as it is reused would make the host send a turn twice.
  server.keepAliveTimeout = 0
  await once(server.listen(0, '127.0.0.1'), 'listening')
  afterUse(() => server.close().closeAllConnections())
  const host = startHost(`http://127.0.0.1:${Object(server.address()).port}`)

  /** Returns the open request's response, or throws if the host can no longer send a request. */
  async function waitForRequest() {
    const isSettled = () => openResponse ?? refusal ?? !host.isRunning()
    await vi.waitUntil(isSettled, { timeout: 120_000, interval: 10 }).catch(() => {})
    if (refusal) throw new Error(refusal)
    if (!openResponse) throw new Error(`The host sent no request. It printed:\n${host.output()}`)
    return openResponse
  }

  /** Streams `events` as the model's turn, and returns the host's next request. */
  async function reply(events: object[]) {
    const response = await waitForRequest()
    openResponse = undefined
    response.writeHead(200, { 'content-type': 'text/event-stream' })
    response.end(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(''))
    await waitForRequest()
    return latestRequest
  }

  async function offeredTools() {
    await waitForRequest()
    return api.toolsIn(latestRequest)
  }

  return { reply, offeredTools }
}
