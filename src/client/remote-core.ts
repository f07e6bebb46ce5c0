import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'
import { setTimeout as delay } from 'node:timers/promises'
import { createParser } from 'eventsource-parser'
import { artifactSchema, type Artifact, type NewArtifact } from '../artifacts/artifact.js'
import { piecesOf } from '../artifacts/content.js'
import type { Caller } from '../core/caller.js'
import { coreFrom, type Core, type SubscribeOptions } from '../core/core.js'
import { ApflowError, errorCodes } from '../core/errors.js'
import { isObject, parseOwn, type JsonObject } from '../core/json.js'
import type { RunEvent } from '../core/model/run.js'
import { readJson, send, unreachable, type Endpoint } from './http-transport.js'

/** Pauses before each try to pick a broken stream up again; about half a minute in all. */
const RECONNECT_MS = [50, 200, 500, 1000, 2000, 4000, 8000, 15_000]

function sendRpc(
  endpoint: Endpoint,
  method: string,
  params: unknown,
  caller?: Caller,
  signal?: AbortSignal,
): Promise<IncomingMessage> {
  const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
  return send(endpoint, {
    method: 'POST',
    path: '/rpc',
    headers: { 'content-type': 'application/json' },
    body,
    caller,
    signal,
  })
}

type Frame =
  | RunEvent
  | { type: 'stream_end' | undefined }
  | { type: 'error'; error: string; code: string }

async function* framesOf(endpoint: Endpoint, response: IncomingMessage): AsyncGenerator<Frame> {
  if (!response.headers['content-type']?.startsWith('text/event-stream'))
    await readJson(endpoint, response)
  const frames: Frame[] = []
  const parser = createParser({ onEvent: ({ data }) => frames.push(parseOwn<Frame>(data)) })
  try {
    for await (const chunk of response.setEncoding('utf8')) {
      parser.feed(String(chunk))
      yield* frames.splice(0)
    }
  } catch (error) {
    throw unreachable(endpoint, error)
  }
}

/** Follows a run across dropped connections and restarts, going on after the last `seq` it saw. */
async function* follow(
  endpoint: Endpoint,
  run_id: string,
  options: SubscribeOptions & { reconnect: boolean },
  caller?: Caller,
): AsyncGenerator<RunEvent> {
  const { signal } = options
  let { after = 0 } = options
  let failures: number | undefined
  while (!signal?.aborted) {
    try {
      const response = await sendRpc(
        endpoint,
        'runs.events',
        { run_id, after, use_streaming: true },
        caller,
        signal,
      )
      for await (const frame of framesOf(endpoint, response)) {
        if (frame.type === 'stream_end') return
        if (frame.type === 'error')
          throw new ApflowError(
            errorCodes.find((code) => code === frame.code) ?? 'internal',
            frame.error,
          )
        failures = 0
        if (!('seq' in frame) || signal?.aborted) continue
        after = frame.seq
        yield frame
      }
      throw unreachable(endpoint, 'the stream ended early')
    } catch (error) {
      if (signal?.aborted) return
      // A server that was never reached is reported at once.
      const pause =
        failures === undefined || !options.reconnect ? undefined : RECONNECT_MS[failures++]
      if (pause === undefined || !(error instanceof ApflowError) || error.code !== 'unavailable')
        throw error
      await delay(pause, undefined, { signal }).catch(() => undefined)
    }
  }
}

/** The server sees only bytes, so this is guessed here as an engine would. */
async function typeOfText(name = ''): Promise<string> {
  const { lookup } = await import('mime-types')
  return lookup(name) || 'text/plain; charset=utf-8'
}

async function upload(
  endpoint: Endpoint,
  { content, ...fields }: NewArtifact,
  caller?: Caller,
): Promise<Artifact> {
  const path = `/api/v1/artifacts/$upload?artifact=${encodeURIComponent(JSON.stringify(fields))}`
  const type =
    typeof content === 'string' ? await typeOfText(fields.name) : 'application/octet-stream'
  const headers = { 'content-type': type }
  const body = Readable.from(piecesOf(content ?? ''))
  const answer = await readJson(
    endpoint,
    await send(endpoint, { method: 'POST', path, headers, body, caller }),
  )
  return artifactSchema.parse(answer)
}

/** Streaming is asked for through `subscribe`; a call always gives one answer. */
function withoutStreaming(params: unknown): unknown {
  if (!isObject(params) || !params.use_streaming) return params
  const { use_streaming: _streaming, ...rest }: JsonObject = params
  return rest
}

/** `signal` ends its calls. */
export function remoteCore(
  endpoint: Endpoint,
  { reconnect = true, signal }: { reconnect?: boolean; signal?: AbortSignal } = {},
): Core {
  const core: Core = coreFrom({
    async call(operation, params, caller) {
      const answer = await readJson(
        endpoint,
        await sendRpc(endpoint, operation, withoutStreaming(params), caller, signal),
      )
      if (isObject(answer) && 'result' in answer) return answer.result
      throw new ApflowError('internal', `${endpoint.url.href} did not answer in JSON-RPC.`)
    },
    subscribe: (runId, options = {}, caller) =>
      follow(endpoint, runId, { ...options, reconnect }, caller),
    saveArtifact({ content, ...fields }, caller) {
      return content === undefined
        ? core.call('artifacts.create', fields, caller)
        : upload(endpoint, { ...fields, content }, caller)
    },
    async openArtifact(artifact_id, { range } = {}, caller) {
      const artifact = await core.call('artifacts.get', { artifact_id }, caller)
      const headers = range && { range: `bytes=${range.start}-${range.end}` }
      const body = await send(endpoint, {
        method: 'GET',
        path: artifact.download_path,
        headers,
        caller,
      })
      if ((body.statusCode ?? 0) >= 300) await readJson(endpoint, body)
      return { artifact, body }
    },
  })
  return core
}
