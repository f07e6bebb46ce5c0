import { z } from 'zod'
import { ApflowError } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor } from '../../src/core/executor.js'
import { permanent, TaskError } from '../../src/core/task-error.js'
import {
  causeOf,
  isTlsError,
  networkReason,
  wasNeverSent,
} from '../../src/outbound/network-errors.js'
import { readCapped } from '../../src/outbound/read-capped.js'
import { fillUrl } from '../../src/templates/url.js'
import { statusFailure, timedOut } from '../outside/exchange.js'
import { headerCredentials } from '../outside/inputs.js'
import { restInputs, type RestInputs } from './inputs.js'
import { basicCredential, firstHop, nextHop, type Hop } from './request.js'
import { bodyOf } from './response.js'

const MOST_REDIRECTS = 10
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

const output = z.object({
  success: z.boolean(),
  status_code: z.number(),
  url: z.string(),
  method: z.string(),
  headers: z.record(z.string(), z.string()),
  json: z.unknown().optional(),
  text: z.string().optional(),
  base64: z.string().optional().describe('A body that is not text.'),
})
type Output = z.infer<typeof output>

/** Without the query, which can hold a key. */
function labelOf({ method, url }: Hop): string {
  return `${method} ${url.origin}${url.pathname}`
}

function networkFailure(error: unknown, hop: Hop): unknown {
  if (error instanceof TaskError || error instanceof ApflowError) return error
  const cause = causeOf(error)
  const message = `${labelOf(hop)} failed: ${networkReason(cause)}`
  if (isTlsError(cause)) {
    return permanent('tls_error', `${message}. To accept this certificate, set verify to false.`)
  }
  return new TaskError(message, {
    error_type: 'network_error',
    retryable: wasNeverSent(cause) || undefined,
  })
}

async function toOutput(response: Response, hop: Hop, inputs: RestInputs): Promise<Output> {
  const { status, headers } = response
  const tooLarge = `The response is larger than max_bytes (${inputs.max_bytes}). Raise it.`
  const body = bodyOf(
    await readCapped(response, inputs.max_bytes, tooLarge),
    headers.get('content-type'),
  )
  const success =
    response.ok ||
    inputs.accept_status.some(
      (accepted) => accepted === status || accepted === `${String(status)[0]}xx`,
    )
  const named = Object.fromEntries(
    [...headers.keys()].map((name) => [name, headers.get(name) ?? '']),
  )
  const result = {
    success,
    status_code: status,
    url: hop.url.href,
    method: inputs.method,
    headers: named,
    ...body,
  }
  if (!success)
    throw statusFailure(
      labelOf(hop),
      response,
      'text' in body ? body.text : 'json' in body ? JSON.stringify(body.json) : '',
      result,
    )
  return result
}

/** Whoever redirected a write may have acted on it, whatever the next address says. */
function afterRedirect(error: unknown, first: Hop): unknown {
  if (SAFE_METHODS.has(first.method) || !(error instanceof TaskError) || !error.retryable)
    return error
  const { message, error_type, retry_after, result } = error
  return new TaskError(message, { error_type, retry_after, result })
}

async function exchange(first: Hop, inputs: RestInputs, ctx: Context): Promise<Output> {
  const timeout = AbortSignal.timeout(Math.ceil(inputs.timeout * 1000))
  let hop = first
  try {
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const { url, ...request } = hop
      const response = await ctx.fetch(url, {
        ...request,
        redirect: 'manual',
        verify: inputs.verify,
        signal: timeout,
      })
      const next = inputs.follow_redirects ? nextHop(hop, response) : undefined
      if (!next) return await toOutput(response, hop, inputs)
      await response.body?.cancel()
      hop = next
    }
  } catch (error) {
    ctx.signal.throwIfAborted()
    if (timeout.aborted) throw timedOut(labelOf(hop), inputs.timeout)
    const failure = networkFailure(error, hop)
    throw hop === first ? failure : afterRedirect(failure, first)
  }
  throw permanent(
    'bad_redirect',
    `${labelOf(first)} was redirected more than ${MOST_REDIRECTS} times.`,
  )
}

/** A dependency that happens to be called "data" or "json" is not the body of a GET. */
function withoutStrayBody(inputs: RestInputs, ctx: Context): RestInputs {
  if (!SAFE_METHODS.has(inputs.method) || (inputs.json == null && inputs.data == null))
    return inputs
  const written = ctx.task.inputs
  return {
    ...inputs,
    json: 'json' in written ? inputs.json : undefined,
    data: 'data' in written ? inputs.data : undefined,
  }
}

export const restExecutor = defineExecutor({
  id: 'rest_executor',
  name: 'HTTP request',
  description:
    'Call a REST API or fetch a URL: send an HTTP request and give the response. A status outside 2xx fails unless accept_status lists it.',
  extension: 'http',
  tags: ['http'],
  hints: { open_world: true },
  input: restInputs,
  output,
  credentials: [
    'auth.token',
    'auth.password',
    'auth.value',
    ...headerCredentials,
    'params.api*key',
    'params.access_token',
  ],
  fill: { url: fillUrl },
  execute(inputs, ctx) {
    const hop = firstHop(withoutStrayBody(inputs, ctx))
    if (inputs.auth?.type === 'basic')
      ctx.redact(basicCredential(inputs.auth.username, inputs.auth.password))
    if (SAFE_METHODS.has(hop.method)) return exchange(hop, inputs, ctx)
    return ctx.step('request', () => exchange(hop, inputs, ctx), { once: true })
  },
  demo: ({ url, method = 'GET' }) => ({
    success: true,
    status_code: 200,
    url,
    method,
    headers: {},
    json: { message: 'Demo response' },
  }),
})
