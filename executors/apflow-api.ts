// It keeps to the routes and methods that Python apflow has too, unless the other side gives a run id.
import { z } from 'zod'
import { rpcCodes } from '../src/client/wire-errors.js'
import type { Context } from '../src/core/execution/context.js'
import { defineExecutor } from '../src/core/executor.js'
import { isObject, type JsonObject } from '../src/core/json.js'
import { jsonObject } from '../src/core/model/task.js'
import { operations } from '../src/core/operations/table.js'
import { failureOf, permanent, TaskError } from '../src/core/task-error.js'
import { httpUrl } from '../src/outbound/http-url.js'
import { fillUrl } from '../src/templates/url.js'
import { cappedFetch } from './outside/capped-fetch.js'
import { exchange, statusFailure } from './outside/exchange.js'
import {
  bearer,
  headerCredentials,
  headersInput,
  pollInterval,
  timeoutInput,
} from './outside/inputs.js'
import { freshOutcome, lookPatiently, pacing } from './outside/jobs.js'
import { bodyOf } from './rest/response.js'

const LOOK_SECONDS = 25
const NO_SUCH_ROOT =
  'The call was made, but the root task that it named is not there. Python apflow does that when ' +
  'it is given tasks: store them with tasks.create, and execute them by task_id.'

/** Where the other side takes keys. `params` may itself be a list of tasks. */
const keysInParams = ['params', 'params.*', 'params.tasks.*'].flatMap((holder) =>
  ['llm_key', 'api_key', 'params.api_key', 'inputs.api_key', 'inputs.auth_token'].map(
    (key) => `${holder}.${key}`,
  ),
)

const input = z.strictObject({
  base_url: httpUrl.describe("The server's URL."),
  method: z.string().min(1).describe('Such as tasks.execute.'),
  params: z
    .union([jsonObject, z.array(z.unknown())])
    .default({})
    .describe("The method's params."),
  auth_token: z.string().optional().describe('Bearer token.'),
  headers: headersInput,
  wait_for_completion: z
    .boolean()
    .default(false)
    .describe(
      'Waits for the run that the call starts, and passes its questions and a cancel along.',
    ),
  use_streaming: z.boolean().default(false).describe('The same as wait_for_completion.'),
  poll_interval: pollInterval,
  timeout: timeoutInput(300),
})
type Inputs = z.output<typeof input>

const output = z.object({
  success: z.boolean(),
  base_url: z.string(),
  method: z.string(),
  result: z.unknown().describe("The call's answer."),
  status: z.string().optional(),
  task: jsonObject
    .optional()
    .describe('The run as it ended, with its result; from Python apflow, the root task.'),
})
type Output = z.output<typeof output>

const standingSchema = z.looseObject({
  status: z.string(),
  progress: z.number().nullish(),
  error: z.string().nullish(),
  input_requests: z
    .array(
      z.object({
        task_id: z.string(),
        name: z.string(),
        prompt: z.string(),
        schema: jsonObject.nullish(),
      }),
    )
    .default([]),
})
type Standing = z.output<typeof standingSchema>

/** Python apflow gives nearly every refusal the code of an internal error. */
const isRefusal = (error: JsonObject): boolean => error.code !== rpcCodes.unavailable

function call(
  inputs: Inputs,
  method: string,
  params: unknown,
  ctx: Context,
  timeout = LOOK_SECONDS,
): Promise<unknown> {
  const base = inputs.base_url.replace(/\/+$/, '')
  const label = `${method} at ${new URL(base).origin}`
  return exchange(ctx, { label, timeout }, async (signal) => {
    const send = cappedFetch(ctx, base, { ...inputs.headers, ...bearer(inputs.auth_token) }, signal)
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
    const route = /^(system|config)\./.test(method) ? 'system' : 'tasks'
    const response = await send(`${base}/${route}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    })
    const bytes = Buffer.from(await response.arrayBuffer())
    const read = bodyOf(bytes, 'application/json')
    const { result, error } = 'json' in read && isObject(read.json) ? read.json : {}
    if (result !== undefined) return result
    if (!isObject(error) || response.status === 429)
      throw statusFailure(label, response, bytes.toString())
    const message = `${label}: ${typeof error.data === 'string' ? error.data : String(error.message)}`
    throw isRefusal(error)
      ? permanent('remote_error', message)
      : new TaskError(message, { error_type: 'unavailable' })
  })
}

function startedBy(result: unknown): { run_id: string } | { task_id: string } | undefined {
  if (!isObject(result)) return undefined
  if (typeof result.run_id === 'string') return { run_id: result.run_id }
  return typeof result.root_task_id === 'string' ? { task_id: result.root_task_id } : undefined
}

async function follow(started: object, inputs: Inputs, ctx: Context): Promise<Standing> {
  const look = async (): Promise<Standing | undefined> => {
    const found = await call(inputs, 'run_id' in started ? 'runs.get' : 'tasks.get', started, ctx)
    if (found === null) {
      await ctx.setCleanUp(undefined)
      throw permanent('remote_error', NO_SUCH_ROOT)
    }
    const standing = standingSchema.parse(found)
    ctx.progress(standing.progress ?? 0)
    if (standing.input_requests.length > 0)
      return { status: standing.status, input_requests: standing.input_requests }
    if (standing.status === 'pending' || standing.status === 'in_progress') return undefined
    await ctx.setCleanUp(undefined)
    return standing
  }
  for (;;) {
    const standing = await ctx.poll('follow', lookPatiently(ctx, look), pacing(inputs))
    const [question] = standing.input_requests
    if (!question) return standing
    const { task_id, name, prompt, schema } = question
    const value = await ctx.ask('input', { prompt, schema: schema ?? undefined })
    const deliver = async (): Promise<true> => {
      await call(inputs, 'tasks.input', { task_id, name, value }, ctx).catch((error: unknown) => {
        // The question may have been answered there meanwhile; the next look tells.
        if (failureOf(error).error_type !== 'remote_error') throw error
      })
      return true
    }
    await ctx.poll('deliver', lookPatiently(ctx, deliver), pacing(inputs))
  }
}

async function perform(inputs: Inputs, ctx: Context): Promise<Output> {
  const { base_url, method, timeout } = inputs
  // The answer would be a stream of events, and following the run comes to the same.
  const { use_streaming, ...named } = isObject(inputs.params) ? inputs.params : {}
  const params = isObject(inputs.params) ? named : inputs.params
  const waits = inputs.wait_for_completion || inputs.use_streaming || use_streaming === true
  const once = operations.get(method)?.effect !== 'reads'
  const send = async (): Promise<unknown> => {
    const result = await call(inputs, method, params, ctx, timeout)
    if (waits && once) await ctx.setCleanUp(startedBy(result))
    return result
  }
  const result = await ctx.step('call', send, { once })
  const started = waits && startedBy(result)
  if (!started) return { success: true, base_url, method, result }
  const task = await follow(started, inputs, ctx)
  return {
    success: task.status === 'completed',
    base_url,
    method,
    result,
    status: task.status,
    task,
  }
}

export const apflowApiExecutor = defineExecutor({
  id: 'apflow_api_executor',
  name: 'Call another apflow',
  description:
    'Call any JSON-RPC method of another apflow server, and optionally wait for the run that it starts.',
  extension: 'apflow',
  tags: ['agents'],
  hints: { open_world: true },
  input,
  output,
  credentials: ['auth_token', ...headerCredentials, ...keysInParams],
  fill: { base_url: fillUrl },
  execute: (inputs, ctx) =>
    freshOutcome(
      ctx,
      () => perform(inputs, ctx),
      (result) =>
        result.success
          ? undefined
          : new TaskError(`The run there is ${result.status}: ${String(result.task?.error)}`, {
              error_type: `remote_${result.status}`,
              result,
            }),
    ),
  async cleanUp(started, inputs, ctx) {
    if (isObject(started) && 'task_id' in started)
      await call(inputs, 'tasks.cancel', { task_ids: [started.task_id] }, ctx)
    else await call(inputs, 'runs.cancel', started, ctx)
  },
  demo: ({ base_url, method }) => ({
    success: true,
    base_url,
    method,
    result: { status: 'completed' },
  }),
})
