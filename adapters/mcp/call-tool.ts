import {
  ProtocolError,
  ProtocolErrorCode,
  type CallToolResult,
  type InputRequiredResult,
  type ServerContext,
} from '@modelcontextprotocol/server'
import { ApflowError, invalid } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/core/json.js'
import { questionsMeant, type Run } from '../../src/core/model/run.js'
import { didYouMean } from '../../src/core/nearest.js'
import { GENERATE_EXECUTOR } from '../../src/core/operations/generate.js'
import type { ExecuteReply } from '../../src/core/operations/run-reply.js'
import { typedValue } from '../../src/core/typed-text.js'
import { operationTools } from './operation-tools.js'
import { DEFAULT_WAIT_SECONDS, type Client, type McpOptions } from './options.js'
import { jsonResult, MOST_CHARACTERS, runResult, textBlock } from './results.js'
import { RunCall, type Begin, type Connection } from './run-call.js'
import { toolFilter } from './tool-list.js'

const AT_ONCE = { wait: 0, include_tasks: false }

/** In Node 20, a literal that starts with a spread and then adds fields is many times slower. */
function atOnce(given: JsonObject): JsonObject {
  return Object.assign({}, given, AT_ONCE)
}

function readRun(given: JsonObject, { core, caller }: Client): Promise<Run> {
  return core.handleStatus(atOnce(given), caller)
}

async function runOf(started: Promise<ExecuteReply>, client: Client): Promise<Run> {
  const { run, run_id } = await started
  return run ?? readRun({ run_id }, client)
}

/** Models often send "true" or "42" for a value whose type the tool's schema cannot know. */
async function answer({ value, ...which }: JsonObject, client: Client): Promise<Run> {
  const { input_requests } = await readRun({ run_id: which.run_id, task_id: which.task_id }, client)
  const schema = questionsMeant(input_requests, which)[0]?.schema
  const typed = typeof value === 'string' && schema ? typedValue(value, schema) : value
  const { run_id } = await client.core.call(
    'tasks.input',
    { ...which, value: typed },
    client.caller,
  )
  return readRun({ run_id }, client)
}

/** The tools that follow a run, and how each gets hold of it. */
function beginning(name: string, given: JsonObject, client: Client): Begin | undefined {
  const { core, caller } = client
  if (name === 'wait_task') return () => readRun(given, client)
  if (name === 'answer_task') return () => answer(given, client)
  if (name === 'execute_task') return () => runOf(core.handleExecute(atOnce(given), caller), client)
  if (name === 'generate_task_tree')
    return () =>
      runOf(
        core.handleExecute(atOnce({ executor: GENERATE_EXECUTOR, inputs: given }), caller),
        client,
      )
  if (name !== 'resume_task') return undefined
  const run_id = typeof given.run_id === 'string' ? given.run_id : ''
  return () => runOf(core.call('runs.resume', { ...atOnce(given), run_id }, caller), client)
}

async function readResult(
  { offset = 0, ...given }: JsonObject,
  client: Client,
): Promise<CallToolResult> {
  if (typeof offset !== 'number' || !Number.isInteger(offset) || offset < 0)
    throw invalid('offset must be a whole number from 0.')
  const run = await readRun(given, client)
  if (run.completed_at === null) return runResult(run, client)
  const text = JSON.stringify(run.result)
  const end = offset + MOST_CHARACTERS
  const more =
    end < text.length
      ? [textBlock(`${text.length - end} characters follow. Call read_result with offset ${end}.`)]
      : []
  return { content: [textBlock(text.slice(offset, end)), ...more] }
}

async function listExecutors(
  { id }: JsonObject,
  { core, caller }: Client,
): Promise<CallToolResult> {
  const available = (await core.call('system.executors', {}, caller)).executors.filter(
    (executor) => executor.available,
  )
  if (typeof id !== 'string')
    return jsonResult({
      executors: available.map((found) => ({ id: found.id, description: found.description })),
    })
  const found = available.find((executor) => executor.id === id)
  if (!found)
    throw invalid(
      `There is no executor "${id}".${didYouMean(
        id,
        available.map((executor) => executor.id),
      )}`,
    )
  return jsonResult(found)
}

async function taskStatus(given: JsonObject, client: Client): Promise<CallToolResult> {
  const { core, caller } = client
  const { task_id, run_id } = given
  if ('task_ids' in given || 'context_ids' in given)
    return jsonResult(await core.call('tasks.running.status', given, caller))
  const task =
    typeof task_id === 'string' &&
    run_id == null &&
    (await core.call('tasks.get', { task_id }, caller))
  if (task && task.run_id === null)
    return jsonResult({
      task_id,
      status: task.status,
      next: 'It has no run. execute_task starts one.',
    })
  return runResult(await readRun(given, client), client)
}

async function callOperation(
  name: string,
  operation: string,
  given: JsonObject,
  client: Client,
): Promise<CallToolResult> {
  const { core, caller } = client
  if (name === 'read_result') return readResult(given, client)
  if (name === 'list_executors') return listExecutors(given, client)
  if (name === 'get_task_status') return taskStatus(given, client)
  if (name === 'cancel_task' && given.run_id == null)
    return jsonResult(await core.call('tasks.cancel', given, caller))
  const result = await core.call(operation, given, caller)
  if (name === 'cancel_task')
    return runResult(await readRun({ run_id: given.run_id }, client), client)
  const isOneTask = operation === 'tasks.get' || operation === 'tasks.detail'
  return jsonResult(
    result,
    isOneTask ? `task://${encodeURIComponent(String(given.task_id ?? given.id))}` : undefined,
  )
}

/** An unknown tool is an error of the protocol; it is looked for only once a call has failed. */
async function explainRefusal(
  name: string,
  error: unknown,
  { core, caller }: Client,
): Promise<never> {
  const isRefusal = error instanceof ApflowError && error.code === 'invalid_params'
  const ids = isRefusal
    ? (await core.call('system.executors', {}, caller)).executors.map(({ id }) => id)
    : [name]
  throw ids.includes(name) ? error : unknownTool(name, ids)
}

function unknownTool(name: string, ids: readonly string[] = []): ProtocolError {
  const others = [...ids, ...operationTools.keys()].filter((other) => other !== name)
  return new ProtocolError(
    ProtocolErrorCode.InvalidParams,
    `There is no tool "${name}".${didYouMean(name, others)}`,
  )
}

export async function callTool(
  name: string,
  given: JsonObject,
  { waitSeconds = DEFAULT_WAIT_SECONDS, tools }: McpOptions,
  connection: Connection,
  context: ServerContext,
): Promise<CallToolResult | InputRequiredResult> {
  if (!toolFilter(tools)(name)) throw unknownTool(name)
  const declared = operationTools.get(name)
  const { wait, ...params } = declared ? given : { executor: name, inputs: given, wait: undefined }
  const begin = beginning(declared ? name : 'execute_task', params, connection)
  if (!begin) return callOperation(name, declared?.operation ?? '', given, connection)
  // No call may outlast the host's patience, whatever the model asks for.
  const seconds = typeof wait === 'number' ? Math.min(Math.max(wait, 0), waitSeconds) : waitSeconds
  const call = new RunCall(
    connection,
    context,
    seconds,
    name !== 'wait_task' && name !== 'answer_task',
  )
  return call
    .carryOut(begin)
    .catch((error: unknown) =>
      declared ? Promise.reject(error) : explainRefusal(name, error, connection),
    )
}
