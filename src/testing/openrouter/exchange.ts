import type { ServerResponse } from 'node:http'
import { setTimeout as delay } from 'node:timers/promises'
import type { z } from 'zod'
import { describeIssues } from '../../core/issues.js'
import type { JsonObject } from '../../core/json.js'

export type Endpoint =
  | 'chat'
  | 'images'
  | 'image_models'
  | 'videos'
  | 'video_models'
  | 'video_status'
  | 'video_content'

export interface SeenRequest {
  endpoint: Endpoint
  key: string | undefined
  body: JsonObject
}

export interface Fault {
  /** Answers with this status, in place of doing the work. */
  status?: number
  message?: string
  /** Sent as it is, in place of the usual error. */
  body?: unknown
  headers?: Record<string, string>
  /** Closes the connection without an answer, or keeps it open without one. */
  connection?: 'drop' | 'hang'
  /** Does the work and bills it, and fails only then. */
  billed?: boolean
  /** How many requests it applies to. Default 1. */
  times?: number
}

/** What a route has to say. A list of events is sent as a stream. */
export type Reply =
  | { status?: number; json: unknown }
  | { events: unknown[] }
  | { bytes: Uint8Array }

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message)
  }
}

export function accept<Schema extends z.ZodType>(schema: Schema, body: unknown): z.output<Schema> {
  const parsed = schema.safeParse(body)
  if (parsed.success) return parsed.data
  throw new Refusal(400, describeIssues(parsed.error.issues))
}

export function sendFault(
  response: ServerResponse,
  { status = 500, message = 'Injected fault', body, headers, connection }: Fault,
): void {
  if (connection === 'hang') return
  if (connection === 'drop') return void response.destroy()
  const sent = body ?? { error: { code: status, message } }
  response.writeHead(status, { 'content-type': 'application/json', ...headers })
  response.end(typeof sent === 'string' ? sent : JSON.stringify(sent))
}

/** With keep-alive comments, and every frame split in two, as on a real connection. */
async function sendEvents(response: ServerResponse, events: readonly unknown[]): Promise<void> {
  response.writeHead(200, { 'content-type': 'text/event-stream' })
  for (const event of events) {
    const frame = Buffer.from(`: OPENROUTER PROCESSING\n\ndata: ${JSON.stringify(event)}\n\n`)
    const inText = frame.findIndex((byte) => byte > 0x7f) + 1 || frame.length >> 1
    for (const piece of [frame.subarray(0, inText), frame.subarray(inText)]) {
      response.write(piece)
      await delay(1)
    }
  }
  response.end('data: [DONE]\n\n')
}

export async function sendReply(response: ServerResponse, reply: Reply): Promise<void> {
  if ('events' in reply) return sendEvents(response, reply.events)
  if ('bytes' in reply)
    return void response.writeHead(200, { 'content-type': 'video/mp4' }).end(reply.bytes)
  response
    .writeHead(reply.status ?? 200, { 'content-type': 'application/json' })
    .end(JSON.stringify(reply.json))
}
